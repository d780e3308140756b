import path from 'node:path';
import { startCoordinator } from '@nearcast/coordinator';
import { useKernel } from '@nearcast/engine';
import { createMetrics, LocalNetwork, observeProcess, type Runtime } from '@nearcast/platform';
import { defaultBytesInFlight, startRouter } from '@nearcast/router';
import { startShardNode } from '@nearcast/shard';
import { accessOf } from '../config/access';
import { nodeLoadOf, routerLoadOf } from '../config/load';
import { memoryBudgetOf, memoryLimitOf, policyOf } from '../config/resolve';
import type { SettingsOf } from '../config/settings';
import { announceApi } from '../process/announce';
import { openPublicTls } from '../process/credentials';
import { foreignFolder, openDataFolder } from '../process/data-folder';
import { runUntilStopped } from '../process/lifecycle';
import { checkPorts } from '../process/ports';

export function run(settings: SettingsOf<'serve'>): Promise<void> {
  const { data, host, grpcPort, httpPort, shards, backend, threads } = settings;
  return runUntilStopped(settings, async ({ logger, keep }) => {
    useKernel(settings.kernel);
    await checkPorts(settings);
    const tls = await openPublicTls(settings, { logger, keep });
    if (openDataFolder(data).includes('coordinator-0')) throw foreignFolder(data, 'cluster');

    const network = keep(new LocalNetwork());
    const metrics = createMetrics();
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
    const api = { host, grpcPort, httpPort, tls, ...accessOf(settings), ...routerLoadOf(settings) };
    api.maxBytesInFlight ??= defaultBytesInFlight(memoryLimitOf(settings), engine.memoryBudgetBytes);
    const router = keep(await startRouter({ ...api, join, alsoReady }, runtime('router')));
    const ready = (): boolean => router.ready() && alsoReady();
    observeProcess(metrics, network, ready, memoryLimitOf(settings));
    return {
      ready,
      announce: () => announceApi(settings, [{ grpc: router.grpcAddress, http: router.httpAddress }]),
    };
  });
}
