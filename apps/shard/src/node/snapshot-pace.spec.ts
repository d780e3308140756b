import { SnapshotPace } from './snapshot-pace';

it("holds a move's snapshot to its rate, and no other", () => {
  const pace = new SnapshotPace();
  pace.setRate(7, 'target', 1000);
  let nowMs = 0;
  for (let piece = 0; piece <= 20; piece++) nowMs += pace.waitMs(7, 'target', 500, nowMs);
  expect(nowMs).toBe(10_000);
  expect([pace.waitMs(7, 'laggard', 500, nowMs), pace.waitMs(8, 'target', 500, nowMs)]).toEqual([0, 0]);
  expect(pace.setRate(7, 'target', 2000)).toBe(21 * 500);
});
