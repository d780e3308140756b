import type { Steps } from '../../calls/pacer';
import type { Fusion } from '../search';
import type { Candidate, Ranking } from './candidate';

const HITS_PER_STEP = 64;

/** Every point of the rankings once, with its fused score, in no order. */
export function* fuse(rankings: readonly Ranking[], fusion: Fusion): Steps<Candidate[]> {
  const points = new Map<string, { newest: Candidate; parts: number[] }>();
  for (const [at, { hits }] of rankings.entries()) {
    for (const [place, hit] of hits.entries()) {
      const part = partOf(fusion, at, hits, place + 1, hit.score);
      const key = `${hit.tenant.length}:${hit.tenant}${hit.id}`;
      const point = points.get(key);
      if (point === undefined) points.set(key, { newest: hit, parts: [part] });
      else {
        point.parts.push(part);
        if (hit.version > point.newest.version) point.newest = hit;
      }
      if (place % HITS_PER_STEP === 0) yield;
    }
  }
  const fused: Candidate[] = [];
  for (const { newest, parts } of points.values()) {
    const score = combine(fusion, parts, rankings.length);
    if (fused.push({ ...newest, score, distance: 0 - score }) % HITS_PER_STEP === 0) yield;
  }
  return fused;
}

/** The highest fused score that a point which is in none of the rankings could get from their continuations. */
export function unseenScore(rankings: readonly Ranking[], fusion: Fusion): number {
  const parts = rankings.flatMap(({ hits, isOpen }, at) => {
    if (!isOpen) return [];
    return [partOf(fusion, at, hits, hits.length + 1, hits.at(-1)!.score)];
  });
  if (parts.length === 0) return -Infinity;
  if (fusion.strategy === 'rrf' || fusion.strategy === 'relative_score') {
    return combine(fusion, parts, rankings.length);
  }
  // No mean is above the highest of its scores.
  return combine(fusion, parts.fill(Math.max(...parts)), rankings.length);
}

/** What a rank and a score in one ranking, which is the `at`-th, bring to a point's fused score. */
function partOf(fusion: Fusion, at: number, hits: readonly Candidate[], rank: number, score: number): number {
  if (fusion.strategy === 'rrf') return fusion.weights[at]! / (fusion.k + rank);
  if (fusion.strategy !== 'relative_score') return score;
  const [highest, lowest] = [hits[0]!.score, hits.at(-1)!.score];
  return fusion.weights[at]! * (highest === lowest ? 1 : (score - lowest) / (highest - lowest));
}

function combine(fusion: Fusion, parts: number[], rankingCount: number): number {
  // Added in order of size, the same parts give the same sum whichever rankings they came from.
  const sum = parts.sort((a, b) => a - b).reduce((total, part) => total + part, 0);
  const highest = parts.at(-1)!;
  switch (fusion.strategy) {
    case 'rrf':
    case 'relative_score':
      return sum;
    case 'average':
      return sum / parts.length;
    case 'maximum':
      return highest;
    case 'weighted':
      return (
        fusion.averageWeight * (sum / parts.length) +
        fusion.maximumWeight * highest +
        fusion.hitWeight * (parts.length / rankingCount)
      );
  }
}
