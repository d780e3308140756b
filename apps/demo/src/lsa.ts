/**
 * Latent semantic analysis: a text's TF-IDF weights, projected on the directions in which the corpus varies most.
 * Texts come out near each other if their words tend to occur together. It needs no model and no download.
 */
import { seededRandom } from '@nearcast/placement';

/** Rounds of subspace iteration. More change the neighbours little. */
const ROUNDS = 6;
/** A word in fewer texts links none to others, and one in a larger share of them tells none apart. */
const LEAST_TEXTS = 3;
const LARGEST_SHARE = 0.1;

type Weights = [term: number, weight: number][];

/** Splits `camelCase` names too, and drops a plural's s. */
function wordsOf(text: string): string[] {
  const words = text.match(/[A-Z]?[a-z]{2,}|[A-Z]{2,}(?![a-z])/g) ?? [];
  return words.map((word) => word.toLowerCase().replace(/(?<=..[^s])s$/, ''));
}

function dot(a: Float32Array, b: Float32Array): number {
  let sum = 0;
  for (let at = 0; at < a.length; at++) sum += a[at]! * b[at]!;
  return sum;
}

function normalize(vector: Float32Array): Float32Array {
  const length = Math.sqrt(dot(vector, vector)) || 1;
  return vector.map((value) => value / length);
}

function along(direction: Float32Array, weights: Weights): number {
  let sum = 0;
  for (const [term, weight] of weights) sum += weight * direction[term]!;
  return sum;
}

/** Returns what turns a text into a unit vector, or into undefined if it has no word that the corpus taught. */
export function trainLsa(
  corpus: readonly string[],
  dimension: number,
): (text: string) => Float32Array | undefined {
  const textCounts = new Map<string, number>();
  for (const text of corpus)
    for (const word of new Set(wordsOf(text))) textCounts.set(word, (textCounts.get(word) ?? 0) + 1);
  const terms = new Map(
    [...textCounts]
      .filter(([, count]) => count >= LEAST_TEXTS && count <= LARGEST_SHARE * corpus.length)
      .map(([word, count], term) => [word, { term, rarity: Math.log(corpus.length / count) }]),
  );

  const weigh = (text: string): Weights => {
    const counts = new Map<string, number>();
    for (const word of wordsOf(text)) if (terms.has(word)) counts.set(word, (counts.get(word) ?? 0) + 1);
    const weights: Weights = Array.from(counts, ([word, count]) => {
      const { term, rarity } = terms.get(word)!;
      return [term, (1 + Math.log(count)) * rarity];
    });
    const length = Math.hypot(...weights.map(([, weight]) => weight));
    return weights.map(([term, weight]) => [term, weight / length]);
  };

  const directions = mainDirections(corpus.map(weigh), terms.size, dimension);
  return (text) => {
    const weights = weigh(text);
    if (weights.length === 0) return undefined;
    return normalize(Float32Array.from(directions, (direction) => along(direction, weights)));
  };
}

function mainDirections(rows: readonly Weights[], termCount: number, dimension: number): Float32Array[] {
  const random = seededRandom(1);
  const directions = Array.from({ length: dimension }, (): Float32Array =>
    Float32Array.from({ length: termCount }, () => random() - 0.5),
  );
  for (let round = 0; round < ROUNDS; round++) {
    for (const [nth, direction] of directions.entries()) {
      const next = new Float32Array(termCount);
      for (const row of rows) {
        const share = along(direction, row);
        for (const [term, weight] of row) next[term]! += share * weight;
      }
      for (const earlier of directions.slice(0, nth)) {
        const overlap = dot(next, earlier);
        for (let term = 0; term < termCount; term++) next[term]! -= overlap * earlier[term]!;
      }
      directions[nth] = normalize(next);
    }
  }
  return directions;
}
