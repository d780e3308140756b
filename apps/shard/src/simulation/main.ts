import { runSeeds } from '@nearcast/raft/simulation';
import { simulate } from './scenario';

void runSeeds(simulate, process.argv.slice(2)).then((code) => (process.exitCode = code));
