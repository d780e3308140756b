import { performance } from 'node:perf_hooks';
import type { Check } from '../context';
import { timeSlice } from '../time-slice';

/** Work that may be paused wherever it yields. Writes go on during a pause. */
export type Steps<Result = void> = Generator<void, Result, void>;

/** Work gets this long before it can be paused, so that a short catch-up with writes is never overtaken. */
const GRACE_MS = 0.25;

/** Runs the steps within the engine's share of the event loop. Light work is answered without a promise. */
export function runPaced<Result>(steps: Steps<Result>, check: Check): Result | Promise<Result> {
  const step = runTurn(steps);
  return step.done ? step.value : resume(steps, check);
}

export function runAtOnce<Result>(steps: Steps<Result>): Result {
  let step = steps.next();
  while (!step.done) step = steps.next();
  return step.value;
}

function runTurn<Result>(steps: Steps<Result>): IteratorResult<void, Result> {
  const graceEndMs = performance.now() + GRACE_MS;
  let step = steps.next();
  while (!step.done && (performance.now() < graceEndMs || !timeSlice.isSpent())) step = steps.next();
  return step;
}

async function resume<Result>(steps: Steps<Result>, check: Check): Promise<Result> {
  for (;;) {
    await timeSlice.next();
    try {
      check();
    } catch (error) {
      // Lets the steps run their `finally` blocks.
      steps.throw(error);
      throw error;
    }
    const step = runTurn(steps);
    if (step.done) return step.value;
  }
}
