import { type KernelExports, loadAddon } from '../addon-loader';
import { Places } from '../places';
import type { Metric } from '../types';
import type { Groups } from './groups';

/** Pads an answer for which there were too few rows. */
export const NO_ROW = 0xffff_ffff;

/** For each query, `count` rows and their distances: nearest first, ties by row. */
export interface Nearest {
  count: number;
  rows: Uint32Array;
  distances: Float64Array;
}

/** Each query looks only at the rows of its own `width` groups in `lists`. */
export interface Shortlists extends Groups {
  lists: Uint32Array;
  width: number;
}

/**
 * `position` says where a vector belongs. It is a squared distance: between the values under Euclidean, between
 * directions under cosine, and between directions and logarithms of length under dot.
 * `relevance` says what a query would find: the same, but under dot the negated product with the query's direction.
 */
export type Measure = 'position' | 'relevance';

export interface Space {
  metric: Metric;
  dimension: number;
}

/** Called between slices of work. It stops the work by throwing. */
export type Interrupt = () => void;

interface NativeTable {
  encodeNow(): void;
  encode(first: number, end: number): Promise<void>;
  compareAll(query: Float32Array, dot: boolean, distances: Float64Array): void;
  nearest(
    queries: Float32Array,
    order: Uint32Array,
    count: number,
    dot: boolean,
    rows: Uint32Array,
    distances: Float64Array,
    within: Shortlists | undefined,
  ): Promise<void>;
  means(offsets: Uint32Array, members: Uint32Array, means: Float32Array): Promise<void>;
}

interface ClusteringAddon extends KernelExports {
  Table: new (vectors: Float32Array, dimension: number, metric: Metric) => NativeTable;
}

/** Work is counted in code bytes compared. A slice is some 10 ms of it. */
const SLICE_WORK = 300_000_000;
const WORK_PER_COMPARISON = 200;
const WORK_PER_FLOAT = 60;

/** One slice runs at a time in the whole process, so the rest of libuv's pool stays free for LevelDB. */
const slices = new Places(1);

async function inSlices(
  items: number,
  workPerItem: number,
  run: (first: number, end: number) => Promise<void>,
  interrupt: Interrupt | undefined,
): Promise<void> {
  const step = Math.ceil(SLICE_WORK / workPerItem);
  for (let first = 0; first < items; first += step) {
    interrupt?.();
    await slices.run(() => run(first, Math.min(items, first + step)));
  }
}

export function rowCount(vectors: Float32Array, dimension: number): number {
  if (!Number.isInteger(dimension) || dimension < 1 || vectors.length % dimension !== 0) {
    throw new RangeError(`${vectors.length} values are not whole vectors of dimension ${dimension}`);
  }
  return vectors.length / dimension;
}

/**
 * Finite vectors, compared through one-byte codes. Distances are within about 1% of the true ones, whatever
 * the scale of the data. The table keeps the array that it is given, which must not change.
 */
export class VectorTable {
  readonly rows: number;
  private readonly native: NativeTable;

  private constructor(
    readonly space: Space,
    readonly vectors: Float32Array,
  ) {
    this.rows = rowCount(vectors, space.dimension);
    if (this.rows === 0) throw new RangeError('clustering needs at least one vector');
    const { Table } = loadAddon('clustering') as ClusteringAddon;
    this.native = new Table(vectors, space.dimension, space.metric);
  }

  /** Encodes on the event loop: for centroids, not for a sample. */
  static of(space: Space, vectors: Float32Array): VectorTable {
    const table = new VectorTable(space, vectors);
    table.native.encodeNow();
    return table;
  }

  static async load(space: Space, vectors: Float32Array, interrupt?: Interrupt): Promise<VectorTable> {
    const table = new VectorTable(space, vectors);
    const work = space.dimension * WORK_PER_FLOAT;
    await inSlices(table.rows, work, (first, end) => table.native.encode(first, end), interrupt);
    return table;
  }

  /** Writes the distance of every row, on the calling thread. */
  compareAll(query: Float32Array, measure: Measure, distances: Float64Array): void {
    if (query.length !== this.space.dimension) {
      throw new RangeError(
        `the vector has ${query.length} values, but the cells have ${this.space.dimension}`,
      );
    }
    if (distances.length !== this.rows) throw new RangeError(`there must be room for ${this.rows} distances`);
    this.native.compareAll(query, this.isDot(measure), distances);
  }

  /** `order` is a permutation of the queries; one that keeps like queries together saves cache misses. */
  async nearest(
    queries: Float32Array,
    count: number,
    measure: Measure,
    options: { within?: Shortlists; order?: Uint32Array; interrupt?: Interrupt } = {},
  ): Promise<Nearest> {
    const { dimension } = this.space;
    const { within, interrupt } = options;
    const queryCount = rowCount(queries, dimension);
    const order = options.order ?? new Uint32Array(queryCount).map((_, query) => query);
    const rows = new Uint32Array(queryCount * count);
    const distances = new Float64Array(queryCount * count);
    const compared = within
      ? (within.width * within.members.length) / (within.offsets.length - 1)
      : this.rows;
    const dot = this.isDot(measure);
    await inSlices(
      queryCount,
      compared * (dimension + WORK_PER_COMPARISON) + dimension * WORK_PER_FLOAT,
      (first, end) =>
        this.native.nearest(queries, order.subarray(first, end), count, dot, rows, distances, within),
      interrupt,
    );
    return { count, rows, distances };
  }

  /** The mean of each group of rows; zeros for an empty group. */
  async means({ offsets, members }: Groups, interrupt?: Interrupt): Promise<Float32Array> {
    const { dimension } = this.space;
    const groups = offsets.length - 1;
    const means = new Float32Array(groups * dimension);
    await inSlices(
      groups,
      (members.length / groups) * dimension * WORK_PER_FLOAT,
      (first, end) =>
        this.native.means(offsets.subarray(first, end + 1), members, means.subarray(first * dimension)),
      interrupt,
    );
    return means;
  }

  private isDot(measure: Measure): boolean {
    return measure === 'relevance' && this.space.metric === 'dot';
  }
}
