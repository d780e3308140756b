import { hostname } from 'node:os';
import { useKernel } from '@nearcast/engine';
import { createMetrics, GrpcNetwork } from '@nearcast/platform';
import { startRouter } from '@nearcast/router';
import { accessOf } from '../config/access';
import type { SettingsOf } from '../config/settings';
import { runUntilStopped } from '../process/lifecycle';
import { announceService } from '../process/peer-process';
import { checkPorts } from '../process/ports';

export function run(settings: SettingsOf<'router'>): Promise<void> {
  const { host, grpcPort, httpPort, join, shardNodes, name = hostname() } = settings;
  return runUntilStopped({ ...settings, name }, async ({ logger, keep }) => {
    useKernel(settings.kernel);
    await checkPorts(settings);
    const runtime = { network: keep(GrpcNetwork.dialOnly(logger)), logger, metrics: createMetrics() };
    const api = { host, grpcPort, httpPort, ...accessOf(settings) };
    const router = keep(await startRouter({ ...api, join, shardNodes }, runtime));
    const addresses = { grpc: router.grpcAddress, http: router.httpAddress };
    return {
      ready: () => router.ready(),
      announce: () => announceService(settings.logFormat, logger, addresses),
    };
  });
}
