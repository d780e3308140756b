import type { Timing } from '../measure/statistics';
import type { Run } from '../run';

/** Multiples of the ef that reaches the run's recall. */
const STEPS = [0.4, 0.65, 1, 1.6, 2.5];

export interface CurvePoint {
  ef: number;
  recall: number;
  queriesPerSecond: number;
}

/** One short round at each of a few widths. Without `--curves` it measures nothing. */
export async function measureCurve(
  run: Run,
  tunedEf: number,
  answer: (ef: number) => Promise<number[][]>,
  time: (ef: number) => Promise<Timing>,
): Promise<CurvePoint[]> {
  const { curves, k } = run.options;
  const points: CurvePoint[] = [];
  if (curves === undefined) return points;
  for (const ef of new Set(STEPS.map((step) => Math.max(k, Math.round(step * tunedEf))))) {
    const recall = run.recallOf(await answer(ef));
    points.push({ ef, recall, queriesPerSecond: (await time(ef)).queriesPerSecond });
  }
  return points;
}
