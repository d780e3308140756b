import type { ScoredQuery } from '../postings/max-score';
import type { Traits } from '../postings/posting-lists';
import type { TextStatistics } from '../types';

const K1 = 1.2;
const B = 0.75;

/** A score rises with the occurrences and falls with the words for each, whatever the mean length is. */
export function bm25Traits(fieldBits: number): Traits {
  return {
    high: (value) => value >>> fieldBits,
    low: (value, documentLength) => documentLength / (value >>> fieldBits),
  };
}

/** BM25 with Lucene's idf, which is never negative. `weights` has the order of the frequencies. */
export function bm25Query(
  weights: ReadonlyMap<string, number>,
  { documents, words, frequencies }: TextStatistics,
  fieldBits: number,
): ScoredQuery {
  if (frequencies.length !== weights.size) {
    throw new Error(
      `the statistics are for ${frequencies.length} terms, but this node finds ${weights.size} in the text: ` +
        'run the same versions of Nearcast and Node.js on every node',
    );
  }
  const terms = [...weights]
    .map(([key, weight], i) => {
      const frequency = frequencies[i]!;
      return {
        key,
        weight: weight * (K1 + 1) * Math.log(1 + (documents - frequency + 0.5) / (frequency + 0.5)),
      };
    })
    .sort((a, b) => b.weight - a.weight);
  const base = K1 * (1 - B);
  // Statistics may be older than the first document.
  const perWord = words === 0 ? 0 : (K1 * B * documents) / words;
  return {
    terms,
    score(weight, value, documentLength) {
      const occurrences = value >>> fieldBits;
      return (weight * occurrences) / (occurrences + base + perWord * documentLength);
    },
    bound: (weight, occurrences, wordsForEach) => weight / (1 + base / occurrences + perWord * wordsForEach),
  };
}
