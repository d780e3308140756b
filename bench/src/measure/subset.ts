import { type DataSet, vectorAt, type Vectors } from '../data/data-set';
import { type ExactAnswers, recallOf } from '../data/exact-answers';

function pick(vectors: Vectors, rows: readonly number[]): Vectors {
  const { dimension } = vectors;
  const values = new Float32Array(rows.length * dimension);
  rows.forEach((row, at) => values.set(vectorAt(vectors, row), at * dimension));
  return { dimension, count: rows.length, values };
}

/** Some of the points and some of the queries, numbered from 0 in the order given. */
export function subsetOf(data: DataSet, rows: readonly number[], queries: readonly number[]): DataSet {
  const { name, metric } = data;
  return { name, metric, base: pick(data.base, rows), queries: pick(data.queries, queries) };
}

/** Adds up recall over subsets. One with fewer than k points must return them all. */
export class RecallTally {
  private queries = 0;
  private sum = 0;

  constructor(
    private readonly k: number,
    private readonly solve: (subset: DataSet, k: number) => ExactAnswers,
  ) {}

  get recall(): number {
    return this.sum / this.queries;
  }

  /** @param found For each of the subset's queries, the hits by their numbers in the subset. */
  add(subset: DataSet, found: readonly (readonly number[])[]): void {
    if (subset.base.count === 0 || found.length === 0) return;
    this.sum +=
      found.length * recallOf(subset, this.solve(subset, Math.min(this.k, subset.base.count)), found);
    this.queries += found.length;
  }
}
