import { startCoordinator } from '@nearcast/coordinator';
import { foundingShape, policyOf } from '../config/resolve';
import type { SettingsOf } from '../config/settings';
import { runPeer } from '../process/peer-process';

export function run(settings: SettingsOf<'coordinator'>): Promise<void> {
  const options = {
    data: settings.data,
    ...foundingShape(settings),
    ...policyOf(settings),
  };
  return runPeer(settings, (name, runtime) => {
    const join = settings.join ?? [runtime.network.address];
    return startCoordinator({ ...options, name, join }, runtime);
  });
}
