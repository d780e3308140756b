import { hostname } from 'node:os';
import { useKernel } from '@nearcast/engine';
import {
  createMetrics,
  GrpcNetwork,
  type Logger,
  observeProcess,
  type RunningPeer,
  type Runtime,
  startProbeServer,
} from '@nearcast/platform';
import { memoryLimitOf } from '../config/resolve';
import type { SettingsOf, Values } from '../config/settings';
import { printReadyLine } from './announce';
import { openClusterCredential } from './credentials';
import { openDataFolder } from './data-folder';
import { runUntilStopped } from './lifecycle';
import { checkPorts } from './ports';
import { isSupervised } from './supervised';

/** How a process with one service says that it is ready. In a local cluster the supervisor speaks for all. */
export function announceService(format: Values['logFormat'], logger: Logger, addresses: object): void {
  if (isSupervised()) logger.debug(addresses, 'serving');
  else if (format === 'json') printReadyLine(addresses);
  else logger.info(addresses, 'ready');
}

/** Runs a service that keeps data and that other processes call: a shard node or a coordinator. */
export function runPeer(
  settings: SettingsOf<'shard'> | SettingsOf<'coordinator'>,
  start: (name: string, runtime: Runtime) => Promise<RunningPeer>,
): Promise<void> {
  const { host, peerPort, httpPort, advertise, name = hostname() } = settings;
  return runUntilStopped({ ...settings, name }, async ({ logger, keep }) => {
    useKernel(settings.kernel);
    await checkPorts(settings);
    const credential = await openClusterCredential(settings, { logger, keep });
    openDataFolder(settings.data);
    const metrics = createMetrics();
    let service: RunningPeer | undefined;
    const ready = (): boolean => service?.ready() ?? false;
    // Liveness must answer during a long recovery, or an orchestrator would kill it and start it over.
    const probes = keep(await startProbeServer({ host, port: httpPort, metrics, ready }));
    const network = keep(await GrpcNetwork.listen({ host, port: peerPort, advertise, credential, logger }));
    observeProcess(metrics, network, ready, memoryLimitOf('memoryLimit' in settings ? settings : {}));
    const starting = await start(name, { network, logger, metrics });
    service = starting;
    keep({
      close: async () => {
        service = undefined;
        // A local cluster stops as a whole, so there is nobody to hand over to.
        if (!isSupervised()) await starting.handOver();
        await starting.close();
      },
    });
    const addresses = { peer: network.address, http: probes.address };
    return { ready, announce: () => announceService(settings.logFormat, logger, addresses) };
  });
}
