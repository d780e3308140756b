import { createMetrics, observeProcess } from '@nearcast/platform';
import { memoryLimitOf } from '../config/resolve';
import type { SettingsOf } from '../config/settings';
import { announceApi } from '../process/announce';
import { openPublicTls } from '../process/credentials';
import { runUntilStopped } from '../process/lifecycle';
import { checkPorts } from '../process/ports';
import { startStandalone } from '../process/standalone';

export function run(settings: SettingsOf<'serve'>): Promise<void> {
  return runUntilStopped(settings, async (startup) => {
    await checkPorts(settings);
    const tls = await openPublicTls(settings, startup);
    const metrics = createMetrics();
    const { router, network, ready } = await startStandalone(settings, { ...startup, metrics }, { tls });
    observeProcess(metrics, network, ready, memoryLimitOf(settings));
    return {
      ready,
      announce: () => announceApi(settings, [{ grpc: router.grpcAddress, http: router.httpAddress }]),
    };
  });
}
