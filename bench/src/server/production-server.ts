import { randomUUID } from 'node:crypto';
import type { Tuning } from '../measure/ef-sweep';
import type { Timing } from '../measure/statistics';
import { fixed } from '../report';
import type { Run } from '../run';
import type { CollectionClient } from './collection-client';
import { LightLoad } from './light-load';
import type { ServerProcess } from './server-process';

export const ADMIN_KEY = randomUUID();
const SERVE_FOLDER = 'production';
const GENERATOR_LIMIT = 0.9;

export interface Production {
  client: CollectionClient;
  server: ServerProcess;
  load: LightLoad;
}

export interface Loaded extends Tuning {
  writtenSeconds: number;
  indexedSeconds: number;
}

/** A server with authentication on, and clients that send its key. */
export function withProductionServer<Result>(
  run: Run,
  command: Parameters<Run['withServer']>[0],
  folder: string,
  use: (production: Production) => Promise<Result>,
): Promise<Result> {
  const session = async (client: CollectionClient, server: ServerProcess): Promise<Result> => {
    const load = new LightLoad(run, client, {
      pid: server.pid,
      address: (await server.ready).grpc,
      key: ADMIN_KEY,
    });
    return use({ client, server, load }).finally(() => load.close());
  };
  return run.withServer(command, session, folder, { adminKey: ADMIN_KEY });
}

export async function loadAndTune(run: Run, name: string, client: CollectionClient): Promise<Loaded> {
  console.error(`Loading ${name}`);
  const seconds = await client.load();
  return { ...seconds, ...(await run.tune(name, async (ef) => (await client.searchAll({ ef })).rows)) };
}

/** For `Run.once`: fills the folder that `withServe` starts from. */
export function loadServe(run: Run): Promise<Loaded> {
  return withProductionServer(run, ['serve'], SERVE_FOLDER, ({ client }) =>
    loadAndTune(run, 'nearcast serve', client),
  );
}

/** Starts `nearcast serve` on all the points. The suites of a run share one load. */
export async function withServe<Result>(
  run: Run,
  use: (production: Production, loaded: Loaded) => Promise<Result>,
): Promise<Result> {
  const loaded = await run.once(loadServe);
  return withProductionServer(run, ['serve'], SERVE_FOLDER, (production) => use(production, loaded));
}

export const TRAFFIC_HEADER = ['Queries a second', 'CPU a query, us', 'p50, ms', 'p99, ms', 'Generator busy'];

/** Cells under TRAFFIC_HEADER. */
export function trafficCells({
  queriesPerSecond,
  cpuUsPerQuery,
  p50Us,
  p99Us,
  generatorBusy,
}: Timing): string[] {
  const cells = [
    fixed(queriesPerSecond),
    fixed(cpuUsPerQuery),
    fixed(p50Us / 1000, 2),
    fixed(p99Us / 1000, 2),
  ];
  if (generatorBusy === undefined) return cells;
  return [...cells, `${fixed(100 * generatorBusy)}%${generatorBusy >= GENERATOR_LIMIT ? ', the limit' : ''}`];
}
