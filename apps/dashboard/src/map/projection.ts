/** UMAP keeps neighbours together, which is what cells do too, so shards show as regions. It has no I/O. */
import { UMAP } from 'umap-js';

export type Position = [x: number, y: number, z: number];
/** Whether only a vector's direction counts. */
export type Geometry = 'angles' | 'distances';

const NEIGHBOURS = 20;
const EPOCHS = 250;
/** Longer vectors are sketched, which keeps their distances to about a tenth. */
const SKETCH_DIMENSION = 256;
/** Below this, a graph of neighbours says nothing, and the points stand in a ring. */
const LEAST_POINTS = 4;
/** A new point is placed among this many neighbours. */
const ANCHORS = 5;
/** Of the map's radius. A neighbour that the map shows farther from the nearest would pull a point into empty space. */
const ANCHOR_REACH = 0.12;

interface Neighbour {
  index: number;
  distance: number;
}

/** Seeded, so that one sample always gives one map. */
function randomNumbers(): () => number {
  let state = 1;
  return () => (state = (state * 48_271) % 2_147_483_647) / 2_147_483_647;
}

/** Adds each value, with a random sign, to one of fewer places. */
function sketch(vector: Float32Array): Float32Array {
  const random = randomNumbers();
  const sums = new Float32Array(SKETCH_DIMENSION);
  for (const [at, value] of vector.entries()) sums[at % SKETCH_DIMENSION]! += random() < 0.5 ? value : -value;
  return sums;
}

function distanceBetween(a: ArrayLike<number>, b: ArrayLike<number>): number {
  let sum = 0;
  for (let at = 0; at < a.length; at++) {
    const gap = a[at]! - b[at]!;
    sum += gap * gap;
  }
  return Math.sqrt(sum);
}

/** Centred, and scaled so that all but the farthest few lie within 1. */
function framed(layout: number[][]): Position[] {
  const quantile = (values: number[], share: number): number =>
    values.sort((a, b) => a - b)[Math.round(share * (values.length - 1))]!;
  const centre = [0, 1, 2].map((axis) => {
    const values = layout.map((row) => row[axis] ?? 0);
    return (quantile(values, 0.03) + quantile(values, 0.97)) / 2;
  });
  const radii = layout.map((row) => distanceBetween(row, centre));
  const radius = quantile(radii, 0.96) || 1;
  return layout.map((row) => centre.map((middle, axis) => ((row[axis] ?? 0) - middle) / radius) as Position);
}

export class Projection {
  positions: Position[] = [];
  private readonly vectors: Float32Array[];

  constructor(
    vectors: readonly Float32Array[],
    private readonly geometry: Geometry,
  ) {
    this.vectors = vectors.map((vector) => this.prepare(vector));
  }

  /** Yields the share that is done, with `positions` as they are so far. The last is 1. */
  *layOut(axes: 2 | 3): Generator<number> {
    const { vectors } = this;
    if (vectors.length < LEAST_POINTS) {
      const turn = (2 * Math.PI) / vectors.length;
      this.positions = vectors.map((_, at) => [Math.cos(at * turn) / 2, Math.sin(at * turn) / 2, 0]);
      yield 1;
      return;
    }
    const nNeighbors = Math.min(NEIGHBOURS, Math.max(3, vectors.length >> 2));
    const lists = vectors.map((vector) => this.nearest(vector, nNeighbors));
    const settings = { nComponents: axes, nNeighbors, nEpochs: EPOCHS, minDist: 0.75, spread: 1.2 };
    const umap = new UMAP({ ...settings, random: randomNumbers() });
    umap.setPrecomputedKNN(
      lists.map((list) => list.map(({ index }) => index)),
      lists.map((list) => list.map(({ distance }) => distance)),
    );
    // Given the neighbours, it takes only the number of rows from here.
    umap.initializeFit(vectors.map(() => []));
    for (let epoch = 1; epoch <= EPOCHS; epoch++) {
      umap.step();
      if (epoch % 10 !== 0) continue;
      this.positions = framed(umap.getEmbedding());
      yield epoch / EPOCHS;
    }
  }

  /** Where a vector belongs among its nearest in the sample. It moves none of them. */
  place(vector: Float32Array): Position {
    const anchors = this.nearest(this.prepare(vector), ANCHORS);
    const nearest = this.positions[anchors[0]!.index]!;
    const sum: Position = [0, 0, 0];
    let total = 0;
    for (const { index, distance } of anchors) {
      const position = this.positions[index]!;
      if (distanceBetween(position, nearest) > ANCHOR_REACH) continue;
      const weight = distance === 0 ? 1 : (anchors[0]!.distance / distance) ** 2;
      for (const axis of [0, 1, 2] as const) sum[axis] += weight * position[axis];
      total += weight;
    }
    return sum.map((value) => value / total) as Position;
  }

  private prepare(vector: Float32Array): Float32Array {
    const short = vector.length > SKETCH_DIMENSION ? sketch(vector) : vector;
    if (this.geometry === 'distances') return short;
    const length = Math.hypot(...short) || 1;
    return short.map((value) => value / length);
  }

  private nearest(vector: Float32Array, count: number): Neighbour[] {
    const best: Neighbour[] = [];
    for (let index = 0; index < this.vectors.length; index++) {
      const distance = distanceBetween(vector, this.vectors[index]!);
      if (best.length === count && distance >= best[count - 1]!.distance) continue;
      best.splice(best.findLastIndex((other) => other.distance <= distance) + 1, 0, { index, distance });
      if (best.length > count) best.pop();
    }
    return best;
  }
}
