import type { Settings } from '../core/settings';
import type { Random } from './random';

/** Timings and limits so small that a short run meets them all, and different for each seed. */
export function smallSettings(random: Random): Partial<Settings> {
  return {
    tickMs: 10,
    heartbeatTicks: 2,
    electionTicks: 6,
    readTimeoutTicks: 18,
    catchUpTimeoutTicks: 24,
    snapshotTimeoutTicks: random.pick([8, 30]),
    retryTicks: 2,
    backlogEntries: random.pick([8, 1000]),
    appendEntries: random.pick([1, 1, 3, 100]),
    appendBytes: random.pick([40, 1 << 20]),
    windowAppends: random.pick([1, 4, 100]),
    applyEntries: random.pick([1, 4, 100]),
    cacheBytes: random.pick([1, 200, 1 << 20]),
    cutEntries: random.pick([1, 5, 1000]),
    cutTicks: random.pick([10, 1000]),
    tailEntries: random.pick([1, 8, 1000]),
    catchUpEntries: random.pick([30, 1000]),
    snapshotPieceBytes: random.pick([100, 1 << 20]),
    snapshotSends: random.pick([1, 4]),
  };
}
