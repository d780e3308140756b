import { BenchError } from '../data/data-set';

const MAX_EF = 10_000;
/** The search ends once it has the answer to within this share. */
const PRECISION = 0.02;

export interface Tuning {
  ef: number;
  recall: number;
}

/** The smallest ef, from k up, that reaches the target. Speeds compare only at one recall, so falling short fails. */
export async function sweepEf(
  name: string,
  recallAt: (ef: number) => Promise<number>,
  target: number,
  k: number,
  maxEf = MAX_EF,
): Promise<Tuning> {
  let tooSmall = k - 1;
  let best = { ef: k, recall: await recallAt(k) };
  while (best.recall < target) {
    if (best.ef >= maxEf) {
      throw new BenchError(
        `${name} reaches a recall of ${best.recall} at ef ${best.ef}, not ${target}. Lower --recall.`,
      );
    }
    tooSmall = best.ef;
    const ef = Math.min(2 * best.ef, maxEf);
    best = { ef, recall: await recallAt(ef) };
  }
  while (best.ef - tooSmall > Math.max(1, PRECISION * best.ef)) {
    const ef = Math.floor((tooSmall + best.ef) / 2);
    const recall = await recallAt(ef);
    if (recall >= target) best = { ef, recall };
    else tooSmall = ef;
  }
  return best;
}
