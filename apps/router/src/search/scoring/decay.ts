import type { Decay } from '../search';
import type { Candidate } from './candidate';

/**
 * Takes the share 1 - 0.5 ^ (age / half-life) of a score's size off it. For a positive score that is the
 * multiplication; a negative one, which multiplying would raise, sinks towards its double.
 */
export function decayed(candidate: Candidate, { halfLifeMs, originMs }: Decay): Candidate {
  const { score, dateMs = originMs } = candidate;
  const halvings = Math.max(0, originMs - dateMs) / halfLifeMs;
  const factor = 0.5 ** halvings;
  return score > 0
    ? { ...candidate, score: score * factor, logScore: Math.log2(score) - halvings }
    : { ...candidate, score: score * (2 - factor), logScore: -Infinity };
}
