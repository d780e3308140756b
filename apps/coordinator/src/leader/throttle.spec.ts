import { Throttle } from './throttle';

it.each([0, 3])('keeps moves and %i snapshots together at the rate', (snapshots) => {
  const throttle = new Throttle(1000);
  let [nowMs, bytes] = [0, 0];
  for (; nowMs < 1_000_000; bytes += 100) nowMs += 5 + throttle.spend(100, snapshots, nowMs);
  const bytesPerSecond = (1000 * bytes) / nowMs + snapshots * throttle.snapshotShare(snapshots, nowMs);
  expect(bytesPerSecond / 1000).toBeCloseTo(1, 2);
  expect(throttle.snapshotShare(2, nowMs + 10_000)).toBe(500);
});
