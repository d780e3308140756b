import { setImmediate as nextTurn } from 'node:timers/promises';
import { giveWay, inBulkTurn, noteOverload, withPriority } from './turns';

beforeEach(() => jest.useFakeTimers({ doNotFake: ['setImmediate', 'nextTick'] }));
afterEach(() => jest.useRealTimers());

async function turns(count: number) {
  for (let turn = 0; turn < count; turn++) await nextTurn();
}

/** Starts a read, then bulk work that gives way to it. */
async function contend(readAgeMs = 0) {
  let answer!: () => void;
  const read = withPriority(() => new Promise<void>((resolve) => (answer = resolve)));
  jest.advanceTimersByTime(readAgeMs);
  const state = { hasResumed: false, finishRead: () => (answer(), read) };
  void giveWay().then(() => (state.hasResumed = true));
  await turns(10);
  return state;
}

it('holds bulk work until a short read is answered', async () => {
  const state = await contend();
  expect(state.hasResumed).toBe(false);
  await state.finishRead();
  await turns(2);
  expect(state.hasResumed).toBe(true);
});

it('lets bulk work go on after a few milliseconds, and at once beside a long read', async () => {
  const held = await contend();
  jest.advanceTimersByTime(4);
  await turns(2);
  expect(held.hasResumed).toBe(true);
  await held.finishRead();

  const beside = await contend(50);
  expect(beside.hasResumed).toBe(true);
  await beside.finishRead();
});

it('runs large writes together, but one at a time while there are reads, even after one fails', async () => {
  jest.useRealTimers();
  const overlapOf = async () => {
    let [running, most] = [0, 0];
    const write = async () => {
      most = Math.max(most, ++running);
      await nextTurn();
      running--;
      throw new Error('refused');
    };
    await Promise.allSettled([inBulkTurn(write), inBulkTurn(write), inBulkTurn(write)]);
    return most;
  };
  const clock = jest.spyOn(performance, 'now').mockReturnValue(1e9);
  expect(await overlapOf()).toBe(3);
  await withPriority(() => nextTurn());
  expect(await overlapOf()).toBe(1);
  clock.mockRestore();
});

it('lets bulk work run on after a long turn, but only under overload and not for long', async () => {
  jest.useRealTimers();
  let nowMs = 2e9;
  const clock = jest.spyOn(performance, 'now').mockImplementation(() => nowMs);
  const slicesAfterLongTurn = async () => {
    setImmediate(() => (nowMs += 100));
    await giveWay();
    const turn = { isOver: false };
    setImmediate(() => (turn.isOver = true));
    let slices = 0;
    for (; !turn.isOver; slices++) {
      nowMs++;
      await giveWay();
    }
    return slices;
  };
  expect(await slicesAfterLongTurn()).toBe(1);
  noteOverload();
  expect(await slicesAfterLongTurn()).toBe(10);
  nowMs += 1000;
  expect(await slicesAfterLongTurn()).toBe(1);
  clock.mockRestore();
});
