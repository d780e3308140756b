import type { Kernel, Metric } from '@nearcast/engine';
import type { Memory } from '../measure/memory';
import type { Timing } from '../measure/statistics';

export const GRAPH = { m: 16, efConstruction: 200 };

export type ContenderName = 'nearcast' | 'hnswlib-node';

export interface Setup {
  name: ContenderName;
  metric: Metric;
  dimension: number;
  /** Raw float32 values. A contender reads them in pieces, so that its memory is the index's alone. */
  pointsFile: string;
  pointCount: number;
  queries: Float32Array;
  k: number;
  kernel: Kernel;
  folder: string;
}

/** What a contender's process does for the benchmark, one call at a time. */
export interface Calls {
  /** Resolves with the seconds that it took. */
  build(setup: Setup): Promise<number>;
  /** The rows found for each query. */
  answer(ef: number): Promise<number[][]>;
  time(round: { ef: number; seconds: number }): Promise<Timing>;
  /** What the process has gained since before the build. */
  memory(): Promise<Memory | undefined>;
}

export interface Request {
  call: keyof Calls;
  argument: unknown;
}

export type Reply = { result: unknown } | { error: string };

/** One library, driven as its own users would drive it. */
export interface Contender<Result> {
  build(): Promise<number>;
  /** A function that runs the query of a given number. Only calls of it are timed. */
  searcher(ef: number): (query: number) => Result | Promise<Result>;
  rowsOf(result: Result): number[];
}
