import { type Clustering, type Metric, rowCount, VectorTable } from '@nearcast/engine';
import { calibrate } from './calibration';
import { buildCellGraph } from './cell-graph';
import { type CellMap, encodeParameters, type Fit, type Probe } from './cell-map';
import { concatenate } from './concatenate';
import { drawCells } from './draw-cells';
import { measureFit, MIN_FIT_VECTORS } from './drift';
import { groupCells } from './grouping';
import { Pacer } from './pacer';
import { seededRandom } from './random';
import { RECALL_STEPS } from './routing-curve';
import { cellSpace } from './space';
import { cellCountFor } from './training-needs';

export interface TrainingInput {
  metric: Metric;
  dimension: number;
  /** Concatenated raw vectors, drawn evenly from the collection. */
  sample: Float32Array;
  probes: Probe[];
  shards: readonly number[];
  /** With it, cells go where their points already are, unless balance or routing gains by a move. */
  previous?: CellMap;
  seed: number;
  /** Once it is true, training rejects with TrainingCancelledError. */
  cancelled?: () => boolean;
}

const FIT_VECTORS = 4000;

/** Trains, groups and calibrates cells, off the event loop. The same input gives the same map. */
export async function trainCells(input: TrainingInput): Promise<CellMap> {
  const { metric, dimension, shards } = input;
  const pacer = new Pacer(input.cancelled);
  await validate(input, pacer);
  const random = seededRandom(input.seed);
  const probes = input.probes.filter((probe) => probe.neighbours.length > 0);

  const sample = await VectorTable.load(cellSpace(input), input.sample, pacer.interrupt);
  const clustering = await drawCells(sample, cellCountFor(shards.length, sample.rows), random, pacer);
  const graph = await buildCellGraph(sample, clustering, pacer);
  const present = await presentGroups(input, clustering.centroids, pacer);
  const groupOfCell = await groupCells(graph, shards.length, present, random, pacer);
  const shardOfCell = groupOfCell.map((group) => shards[group]!);
  const calibration = await calibrate(
    sample,
    clustering,
    shardOfCell,
    { points: probes, queries: [] },
    pacer,
  );
  const trainedFit = await fitAtTraining(sample, clustering, shardOfCell, probes, pacer);
  return {
    metric,
    dimension,
    centroids: clustering.centroids.vectors,
    shardOfCell,
    thresholds: calibration.thresholds,
    recalls: RECALL_STEPS.slice(),
    meanShards: calibration.meanShards,
    parameters: encodeParameters({ ...calibration, trainedFit }),
  };
}

async function validate(
  { dimension, sample, probes, shards, previous }: TrainingInput,
  pacer: Pacer,
): Promise<void> {
  if (shards.length === 0 || new Set(shards).size < shards.length) {
    throw new RangeError(`training needs one or more distinct shards, not [${shards.join(', ')}]`);
  }
  if (previous && previous.dimension !== dimension) {
    throw new RangeError(`the previous cells have dimension ${previous.dimension}, not ${dimension}`);
  }
  const rowsPerCheck = Math.ceil(20_000 / dimension);
  await pacer.repeat(rowCount(sample, dimension), rowsPerCheck, (row) => {
    if (!isFinite(sample.subarray(row * dimension, (row + 1) * dimension))) {
      throw new RangeError(`vector ${row} of the sample has a value that is not finite`);
    }
  });
  await pacer.repeat(probes.length, 1, (at) => {
    const { query, neighbours } = probes[at]!;
    if (query.length !== dimension || neighbours.length % dimension !== 0) {
      throw new RangeError(`probe ${at} does not consist of vectors of dimension ${dimension}`);
    }
    if (!isFinite(query) || !isFinite(neighbours))
      throw new RangeError(`probe ${at} has a value that is not finite`);
  });
}

function isFinite(values: Float32Array): boolean {
  for (let i = 0; i < values.length; i++) if (!Number.isFinite(values[i])) return false;
  return true;
}

/** For each new cell, the position in `shards` of the shard that holds its centre now, or -1. */
async function presentGroups(
  { previous, shards }: TrainingInput,
  centroids: VectorTable,
  { interrupt }: Pacer,
): Promise<Int32Array> {
  if (!previous) return new Int32Array(centroids.rows).fill(-1);
  const old = await VectorTable.load(cellSpace(previous), previous.centroids, interrupt);
  const { rows } = await old.nearest(centroids.vectors, 1, 'position', { interrupt });
  return Int32Array.from(rows, (cell) => shards.indexOf(previous.shardOfCell[cell]!));
}

/** The sample lies nearer to the centroids than fresh vectors will, so distances come from the probes if they can. */
async function fitAtTraining(
  sample: VectorTable,
  { centroids, clusterOfRow }: Clustering,
  shardOfCell: Uint32Array,
  probes: readonly Probe[],
  pacer: Pacer,
): Promise<Fit> {
  const { dimension } = sample.space;
  const vectors = probes.map((probe) => probe.query);
  if (vectors.length < MIN_FIT_VECTORS) {
    const stride = Math.ceil(sample.rows / Math.min(FIT_VECTORS, 2 ** 20 / dimension));
    for (let row = 0; row < sample.rows; row += stride) {
      vectors.push(sample.vectors.subarray(row * dimension, (row + 1) * dimension));
    }
  }
  const fit = await measureFit(centroids, shardOfCell, concatenate(vectors), pacer.interrupt);
  const counts = new Map<number, number>();
  await pacer.repeat(sample.rows, 4096, (row) => {
    const shard = shardOfCell[clusterOfRow[row]!]!;
    counts.set(shard, (counts.get(shard) ?? 0) + 1);
  });
  return { ...fit, largestShare: Math.max(...counts.values()) / sample.rows };
}
