import type { Metric, Space } from '@nearcast/engine';

/**
 * The space in which a collection's cells are drawn. Between vectors of zeros and ones the Hamming distance is the
 * squared Euclidean one, and the Jaccard similarity lies between the cosine and its square.
 */
export function cellSpace({ metric, dimension }: { metric: Metric; dimension: number }): Space {
  if (metric === 'hamming') return { metric: 'euclidean', dimension };
  return { metric: metric === 'jaccard' ? 'cosine' : metric, dimension };
}
