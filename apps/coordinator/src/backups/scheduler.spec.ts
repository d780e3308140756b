import { NO_BYTES } from '@nearcast/proto';
import { BackupSchedule, type BackupSummary } from '@nearcast/proto/internal';
import { outdatedBackups, untilDueMs } from './scheduler';

const MINUTE_MS = 60_000;
const DAY_MS = 1440 * MINUTE_MS;
const NOW_MS = 1_800_000_000_000;

it.each([
  ['keeps to the interval', -MINUTE_MS, '', DAY_MS - MINUTE_MS],
  ['makes up for missed times with one backup', -9 * DAY_MS, '', 0],
  ['tries again five minutes after a failure', -MINUTE_MS, 'no luck', 4 * MINUTE_MS],
  ['bears with a new leader whose clock is a little behind', MINUTE_MS, '', DAY_MS + MINUTE_MS],
  ['does not wait for a time that a wrong clock logged', 365 * DAY_MS, '', 0],
])('the schedule %s', (_, offsetMs, failure, expectedMs) => {
  expect(
    untilDueMs({ orderedMs: NOW_MS + offsetMs, name: '', failure, completedMs: 0 }, DAY_MS, NOW_MS),
  ).toBe(expectedMs);
});

it('the schedule begins at once', () => {
  expect(untilDueMs(BackupSchedule.decode(NO_BYTES), DAY_MS, NOW_MS)).toBe(0);
});

it("retention takes only this cluster's scheduled backups, in the order of the log and not of the clock", () => {
  const backups = [
    { name: 'manual', scheduled: false, clusterId: 'us', sequence: 1, cutTimeMs: 1 },
    { name: 'foreign', scheduled: true, clusterId: 'them', sequence: 2, cutTimeMs: 2 },
    { name: 'third', scheduled: true, clusterId: 'us', sequence: 30, cutTimeMs: 3 },
    { name: 'first', scheduled: true, clusterId: 'us', sequence: 10, cutTimeMs: 8 },
    { name: 'second', scheduled: true, clusterId: 'us', sequence: 20, cutTimeMs: 9 },
  ] as BackupSummary[];
  expect(outdatedBackups(backups, 'us', 1)).toEqual(['first', 'second']);
  expect(outdatedBackups(backups, 'us', 3)).toEqual([]);
});
