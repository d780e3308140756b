import { startShardNode } from '@nearcast/shard';
import { nodeLoadOf } from '../config/load';
import { memoryBudgetOf } from '../config/resolve';
import type { SettingsOf } from '../config/settings';
import { runPeer } from '../process/peer-process';

export function run(settings: SettingsOf<'shard'>): Promise<void> {
  const { data, join, zone, backend, threads } = settings;
  return runPeer(settings, (name, runtime) =>
    startShardNode(
      {
        data,
        name,
        join,
        zone,
        backend,
        threads,
        memoryBudgetBytes: memoryBudgetOf(settings),
        ...nodeLoadOf(settings),
      },
      runtime,
    ),
  );
}
