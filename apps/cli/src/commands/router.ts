import { hostname } from 'node:os';
import { useKernel } from '@nearcast/engine';
import { createMetrics, GrpcNetwork, observeProcess } from '@nearcast/platform';
import { startRouter } from '@nearcast/router';
import { accessOf } from '../config/access';
import { embeddingOf } from '../config/embedding';
import { routerLoadOf } from '../config/load';
import { memoryLimitOf } from '../config/resolve';
import type { SettingsOf } from '../config/settings';
import { openClusterCredential, openPublicTls } from '../process/credentials';
import { runUntilStopped } from '../process/lifecycle';
import { announceService } from '../process/peer-process';
import { checkPorts } from '../process/ports';

export function run(settings: SettingsOf<'router'>): Promise<void> {
  const { host, grpcPort, httpPort, join, shardNodes, name = hostname() } = settings;
  return runUntilStopped({ ...settings, name }, async ({ logger, keep }) => {
    useKernel(settings.kernel);
    await checkPorts(settings);
    const tls = await openPublicTls(settings, { logger, keep });
    const credential = await openClusterCredential(settings, { logger, keep });
    const network = keep(GrpcNetwork.dialOnly({ logger, credential }));
    const runtime = { network, logger, metrics: createMetrics() };
    const api = { host, grpcPort, httpPort, tls, ...accessOf(settings), ...routerLoadOf(settings) };
    const router = keep(await startRouter({ ...api, ...embeddingOf(settings), join, shardNodes }, runtime));
    const addresses = { grpc: router.grpcAddress, http: router.httpAddress };
    observeProcess(runtime.metrics, network, () => router.ready(), memoryLimitOf(settings));
    return {
      ready: () => router.ready(),
      announce: () => announceService(settings.logFormat, logger, addresses),
    };
  });
}
