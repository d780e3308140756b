import { simulate } from './scenario';
import { runSeeds } from './seeds';

void runSeeds(simulate, process.argv.slice(2)).then((code) => (process.exitCode = code));
