import { performance } from 'node:perf_hooks';
import { timeSlice } from '../../time-slice';

/** Until mocks are restored, paced work pauses wherever it can, and waits there for `during`, which never pauses. */
export function pauseAtEveryStep(during: () => void | Promise<void>): void {
  let nowMs = performance.now();
  let isPaused = false;
  jest.spyOn(performance, 'now').mockImplementation(() => (isPaused ? nowMs : (nowMs += 0.3)));
  jest.spyOn(timeSlice, 'isSpent').mockImplementation(() => !isPaused);
  jest.spyOn(timeSlice, 'next').mockImplementation(async () => {
    isPaused = true;
    await during();
    isPaused = false;
  });
}
