import { Trimmer } from './trimmer';

const MB = 2 ** 20;

it('gives freed memory back at once, and seldom asks while there is none', async () => {
  jest.useFakeTimers();
  const memory = { index: 1000 * MB, live: 100 * MB, freed: 50 * MB, trims: 0 };
  const trimmer = new Trimmer({
    residentBytes: () => memory.index + memory.live + memory.freed,
    indexBytes: () => memory.index,
    trim: () => Promise.resolve(void Object.assign(memory, { freed: 0, trims: memory.trims + 1 })),
  });
  await jest.advanceTimersByTimeAsync(5000);
  expect(memory.trims).toBe(0);

  memory.live = 400 * MB;
  await jest.advanceTimersByTimeAsync(60_000);
  expect(memory.freed).toBe(0);
  expect(memory.trims).toBeLessThan(12);

  memory.freed = 100 * MB;
  await jest.advanceTimersByTimeAsync(200);
  expect(memory.freed).toBe(0);
  trimmer.stop();
  jest.useRealTimers();
});
