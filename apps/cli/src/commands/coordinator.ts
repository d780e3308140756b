import { startCoordinator } from '@nearcast/coordinator';
import { foundingShape } from '../config/resolve';
import type { SettingsOf } from '../config/settings';
import { runPeer } from '../process/peer-process';

export function run(settings: SettingsOf<'coordinator'>): Promise<void> {
  const { data, trainingThreshold } = settings;
  return runPeer(settings, (name, runtime) => {
    const join = settings.join ?? [runtime.network.address];
    return startCoordinator({ data, name, join, trainingThreshold, ...foundingShape(settings) }, runtime);
  });
}
