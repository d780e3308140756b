import { statSync } from 'node:fs';
import path from 'node:path';
import { startCoordinator } from '@nearcast/coordinator';
import { useKernel } from '@nearcast/engine';
import { LocalNetwork, type Runtime } from '@nearcast/platform';
import { defaultBytesInFlight, type RouterOptions, type RunningRouter, startRouter } from '@nearcast/router';
import { startShardNode } from '@nearcast/shard';
import { accessOf } from '../config/access';
import { embeddingOf } from '../config/embedding';
import { nodeLoadOf, routerLoadOf } from '../config/load';
import { memoryBudgetOf, memoryLimitOf, policyOf } from '../config/resolve';
import type { SettingsOf } from '../config/settings';
import { foreignFolder, openDataFolder } from './data-folder';
import type { Startup } from './lifecycle';

/** Shared by every copy of this module in the process. */
const OPEN_FOLDERS = Symbol.for('nearcast.openFolders');

export interface Standalone {
  router: RunningRouter;
  network: LocalNetwork;
  ready: () => boolean;
}

/** Starts the three services in this process, for `nearcast serve` and for `open`. */
export async function startStandalone(
  settings: SettingsOf<'serve'>,
  { logger, keep, metrics }: Startup & Pick<Runtime, 'metrics'>,
  ports: Pick<RouterOptions, 'listens' | 'tls'>,
): Promise<Standalone> {
  const { data, host, grpcPort, httpPort, shards, backend, threads } = settings;
  useKernel(settings.kernel);
  if (openDataFolder(data).includes('coordinator-0')) throw foreignFolder(data, 'cluster');
  keep(claim(data));

  const network = keep(new LocalNetwork());
  const join = [network.address];
  const runtime = (name: string): Runtime => ({ network, metrics, logger: logger.child({ name }) });
  const member = (name: string): { name: string; data: string; join: string[] } => ({
    name,
    data: path.join(data, name),
    join,
  });

  const shape = { shards, replicas: 1, nodes: 1, ...policyOf(settings) };
  const coordinator = keep(
    await startCoordinator({ ...member('coordinator'), ...shape }, runtime('coordinator')),
  );
  const engine = { backend, threads, memoryBudgetBytes: memoryBudgetOf(settings), ...nodeLoadOf(settings) };
  const node = keep(await startShardNode({ ...member('shard'), ...engine }, runtime('shard')));
  const alsoReady = (): boolean => coordinator.ready() && node.ready();
  const api = { host, grpcPort, httpPort, ...ports, ...accessOf(settings), ...routerLoadOf(settings) };
  api.maxBytesInFlight ??= defaultBytesInFlight(memoryLimitOf(settings), engine.memoryBudgetBytes);
  const router = keep(
    await startRouter({ ...api, ...embeddingOf(settings), join, alsoReady }, runtime('router')),
  );
  return { router, network, ready: () => router.ready() && alsoReady() };
}

/**
 * LevelDB's lock keeps out other processes only. In this one it misses a folder that is reached by another path, and
 * even a refused attempt makes the system drop it.
 */
function claim(folder: string): { close(): Promise<boolean> } {
  const open = ((globalThis as { [OPEN_FOLDERS]?: Set<string> })[OPEN_FOLDERS] ??= new Set());
  const { dev, ino } = statSync(folder, { bigint: true });
  const identity = [dev, ino].join();
  if (open.has(identity))
    throw new Error(`${folder} is already open in this process; share that client, or close it first`);
  open.add(identity);
  return { close: () => Promise.resolve(open.delete(identity)) };
}
