import { compareHits, compareIds } from '@nearcast/engine';
import type { Hit } from '@nearcast/proto/internal';
import type { Steps } from '../../calls/pacer';

/** A hit, with the public name of its tenant. */
export interface Candidate extends Hit {
  tenant: string;
  /** Set by decay: the base-2 logarithm of the score, which still tells old points apart once their scores are 0. */
  logScore?: number;
}

/** One query's best hits over all shards and tenants, best first. */
export interface Ranking {
  hits: readonly Candidate[];
  /** Whether it was cut off at its depth, so that further points may match. */
  isOpen: boolean;
}

export function compareCandidates(a: Candidate, b: Candidate): number {
  const byLogarithm = a.score === 0 && b.score === 0 ? (b.logScore ?? NaN) - (a.logScore ?? NaN) : 0;
  return byLogarithm || compareHits(a, b) || compareIds(a.tenant, b.tenant);
}

/** So that a short list is not sorted for every few candidates. */
const LEAST_SURPLUS = 32;
const CANDIDATES_PER_STEP = 64;

/**
 * The best `count`, in order. `rescore` must not raise a score, and is spared the candidates that have already lost.
 */
export function* selectBest(
  candidates: Iterable<Candidate>,
  count: number,
  rescore?: (candidate: Candidate) => Candidate,
): Steps<Candidate[]> {
  let best: Candidate[] = [];
  let worst: Candidate | undefined;
  let seen = 0;
  for (const candidate of candidates) {
    if (++seen % CANDIDATES_PER_STEP === 0) yield;
    if (worst !== undefined && compareCandidates(worst, candidate) < 0) continue;
    best.push(rescore === undefined ? candidate : rescore(candidate));
    if (best.length < count + Math.max(count, LEAST_SURPLUS)) continue;
    best = best.sort(compareCandidates).slice(0, count);
    worst = best.at(-1);
  }
  return best.sort(compareCandidates).slice(0, count);
}
