import { hostname } from 'node:os';
import { useKernel } from '@nearcast/engine';
import { createMetrics, GrpcNetwork } from '@nearcast/platform';
import { startRouter } from '@nearcast/router';
import type { SettingsOf } from '../config/settings';
import { runUntilStopped } from '../process/lifecycle';
import { announceService } from '../process/peer-process';
import { checkPorts } from '../process/ports';

export function run(settings: SettingsOf<'router'>): Promise<void> {
  const { host, grpcPort, httpPort, join, name = hostname() } = settings;
  return runUntilStopped({ ...settings, name }, async ({ logger, keep }) => {
    useKernel(settings.kernel);
    await checkPorts(settings);
    const runtime = { network: keep(GrpcNetwork.dialOnly(logger)), logger, metrics: createMetrics() };
    const router = keep(await startRouter({ host, grpcPort, httpPort, join }, runtime));
    const addresses = { grpc: router.grpcAddress, http: router.httpAddress };
    return {
      ready: () => router.ready(),
      announce: () => announceService(settings.logFormat, logger, addresses),
    };
  });
}
