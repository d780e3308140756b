import type { IndexSettings, Kernel, Metric } from '@nearcast/engine';
import type { Memory } from '../measure/memory';
import type { Timing } from '../measure/statistics';

export const GRAPH = { m: 16, efConstruction: 200 };

export type ContenderName = 'nearcast' | 'hnswlib-node';

/** The width of a walk. Only Nearcast can choose its own, for its default recall target. */
export type Width = number | 'calibrated';

export interface Setup extends Partial<Pick<IndexSettings, 'type' | 'quantization'>> {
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
  /** The engine's threads; by default one. */
  threads?: number;
}

export interface Round {
  ef: Width;
  seconds: number;
  /** All queries in one call. */
  batch?: boolean;
}

/** What a contender's process does for the benchmark, one call at a time. */
export interface Calls {
  /** Resolves with the seconds that it took. */
  build(setup: Setup): Promise<number>;
  /** The rows found for each query. */
  answer(ef: Width): Promise<number[][]>;
  time(round: Round): Promise<Timing>;
  save(): Promise<void>;
  /** Takes the place of a build, and resolves with the bytes that the library counts, if it does. */
  load(setup: Setup): Promise<number>;
  /** What the process has gained since before the build or the load. */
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
  searcher(ef: Width): (query: number) => Result | Promise<Result>;
  /** A function that runs all queries in one call. */
  batcher?(ef: Width): () => Promise<unknown>;
  save(): Promise<void>;
  /** Loads what an earlier process saved. */
  load(): Promise<number>;
  rowsOf(result: Result): number[];
}
