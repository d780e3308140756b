import type { Mutation } from '@nearcast/store';
import { HandClock } from '../testing/hand-clock';
import { ShardClock } from './clock';

const KEY = Buffer.from('clock');
const HOUR_MS = 3_600_000;

/** What a save would write, if anything. */
async function save(clock: ShardClock) {
  let saved: Mutation | undefined;
  await clock.saveWith(KEY, (rows) => Promise.resolve(void ([saved] = rows)));
  return saved && Buffer.from(saved.value!);
}

it('runs on from the logged time, whatever the wall clock does', () => {
  const node = new HandClock();
  const clock = new ShardClock(node, 500, undefined);
  node.pass(100);
  node.jump(HOUR_MS);
  clock.observe(550);
  expect([clock.nowMs(), clock.readTimeMs]).toEqual([600, 550]);
  clock.observe(900);
  node.jump(-2 * HOUR_MS);
  node.pass(1);
  expect([clock.nowMs(), clock.readTimeMs]).toEqual([901, 900]);
});

it('counts the time that it was down, by the offset that it stored after a jump', async () => {
  const node = new HandClock();
  const clock = new ShardClock(node, 500, undefined);
  await save(clock);
  node.pass(100);
  expect(await save(clock)).toBeUndefined();
  node.jump(HOUR_MS);
  const offset = await save(clock);
  node.pass(2000);
  expect(new ShardClock(node, 500, offset).nowMs()).toBe(2600);
  node.jump(-HOUR_MS);
  expect(new ShardClock(node, 500, offset).nowMs()).toBe(500);
});

it("gives up a guess, or an estimate that has drifted, for the leader's word", async () => {
  const node = new HandClock();
  const offset = await save(new ShardClock(node, 500, undefined));
  node.jump(HOUR_MS);
  const clock = new ShardClock(node, 500, offset);
  expect([clock.isGuess, clock.readTimeMs]).toEqual([true, 500]);
  const adopted = [700, 695, 600, 800].map((leaderMs) => {
    clock.adopt(leaderMs, 10);
    return clock.nowMs();
  });
  expect([clock.isGuess, adopted]).toEqual([false, [700, 700, 600, 800]]);
});
