import { MemoryWatch } from './memory-watch';

afterEach(() => jest.useRealTimers());

it.each([
  [2 ** 20, { isExhausted: true, allowance: 1 / 16 }, 1],
  [2 ** 50, { isExhausted: false, allowance: 1 }, 0],
])('judges this process against a limit of %d bytes', (limitBytes, verdict, reliefs) => {
  jest.useFakeTimers();
  const excesses: number[] = [];
  const watch = new MemoryWatch(limitBytes, (bytes) => excesses.push(bytes));
  jest.advanceTimersByTime(500);
  watch.stop();
  expect(watch).toMatchObject(verdict);
  expect(excesses.filter((bytes) => bytes > 0)).toHaveLength(reliefs);
});
