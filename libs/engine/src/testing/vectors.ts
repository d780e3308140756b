import type { Metric, Point } from '../types';

/** Seeded test data. */
export class Generator {
  constructor(private state = 1) {}

  /** In (0, 1), from a Lehmer generator. */
  uniform(): number {
    this.state = (this.state * 48271) % 2147483647;
    return this.state / 2147483647;
  }

  normal(): number {
    return Math.sqrt(-2 * Math.log(this.uniform())) * Math.cos(2 * Math.PI * this.uniform());
  }

  /** Normally distributed values, each passed through `shape`. */
  vectors(
    count: number,
    dimension: number,
    shape: (value: number, axis: number) => number = (value) => value,
  ): Float32Array[] {
    return Array.from({ length: count }, () =>
      Float32Array.from({ length: dimension }, (_, axis) => shape(this.normal(), axis)),
    );
  }

  /** Zeros and ones, of which about `density` are ones. */
  bits(count: number, dimension: number, density = 0.5): Float32Array[] {
    return Array.from({ length: count }, () =>
      Float32Array.from({ length: dimension }, () => Number(this.uniform() < density)),
    );
  }

  /** A source of vectors that, like embeddings, vary in few directions and share an offset. */
  embeddings(dimension: number, directions: number): (count: number) => Float32Array[] {
    const mixtures = this.vectors(dimension, directions);
    return (count) =>
      this.vectors(count, directions).map((hidden) =>
        Float32Array.from(mixtures, (mixture) =>
          mixture.reduce((sum, weight, i) => sum + weight * hidden[i]!, 1),
        ),
      );
  }
}

export function pointsOf(vectors: Float32Array[], prefix = 'p'): Point[] {
  return vectors.map((vector, i) => ({
    id: `${prefix}${i}`,
    version: i + 1,
    vector,
    payload: Buffer.from(`payload of ${prefix}${i}`),
  }));
}

export function deletionsOf(points: { id: string }[]) {
  return points.map(({ id }) => ({ id, deleted: true as const }));
}

/** The metric's own distance, in double precision. */
export function naiveDistance(metric: Metric, a: Float32Array, b: Float32Array): number {
  let [dot, squaredA, squaredB, squaredDifference] = [0, 0, 0, 0];
  for (let i = 0; i < a.length; i++) {
    const x = a[i]!;
    const y = b[i]!;
    dot += x * y;
    squaredA += x * x;
    squaredB += y * y;
    squaredDifference += (x - y) * (x - y);
  }
  if (metric === 'hamming') return squaredDifference;
  if (metric === 'jaccard') return squaredA + squaredB === 0 ? 0 : 1 - dot / (squaredA + squaredB - dot);
  if (metric === 'euclidean') return Math.sqrt(squaredDifference);
  return metric === 'dot' ? 0 - dot : 1 - dot / Math.sqrt(squaredA * squaredB);
}

export function naiveSearch(metric: Metric, points: Iterable<Point>, query: Float32Array, k: number) {
  return Array.from(points, (point) => ({ point, distance: naiveDistance(metric, query, point.vector) }))
    .sort(
      (a, b) => a.distance - b.distance || Buffer.compare(Buffer.from(a.point.id), Buffer.from(b.point.id)),
    )
    .slice(0, k);
}
