import type { Clustering, VectorTable } from '@nearcast/engine';
import type { Probe, WideCurve } from './cell-map';
import { concatenate } from './concatenate';
import type { Pacer } from './pacer';
import { type Curve, fitCurve, type Outcomes, RECALL_STEPS, stepOf, widestCurve } from './routing-curve';
import { ShardScorer, type Softness } from './shard-scorer';
import { PROBE_NEIGHBOURS } from './training-needs';

const TEMPERATURES = [0.08, 0.16, 0.28, 0.45, 0.7, 1.1];
const BLENDS = [0, 0.4, 0.75];
/** The softness that asks the fewest shards at these recalls wins. */
const JUDGED_RECALLS = [0.9, 0.94, 0.96, 0.97, 0.98, 0.99];
/** Curves for a large k come from this many of a probe's nearest sample points. */
const WIDE_RANKS = [1, 4, 16, 64, 256, 1024];
const MAX_WIDE_PROBES = 600;

export interface Calibration extends Curve {
  softness: Softness;
  /** The k that the curve holds for. */
  k: number;
  wideCurves: WideCurve[];
}

export interface Probes {
  points: readonly Probe[];
  queries: readonly Probe[];
}

interface Subject {
  sample: VectorTable;
  clustering: Clustering;
  scorer: ShardScorer;
  pacer: Pacer;
}

/**
 * Routes the probes as queries would be routed, and learns how many shards each recall takes. The recall then holds
 * for the collection's own points, and apart from them for the `queries` that clients have sent.
 */
export async function calibrate(
  sample: VectorTable,
  clustering: Clustering,
  shardOfCell: Uint32Array,
  { points, queries }: Probes,
  pacer: Pacer,
): Promise<Calibration> {
  const probes = [...points, ...queries];
  const scorer = new ShardScorer(clustering.centroids, shardOfCell);
  const subject = { sample, clustering, scorer, pacer };
  const shardCount = scorer.shards.length;
  const shares = await sharesOfNeighbours(subject, probes);
  // Under dot only the differences between distances mean anything.
  const blends = sample.space.metric === 'dot' ? [0] : BLENDS;
  const trials = blends.flatMap((blend) => TEMPERATURES.map((temperature) => ({ temperature, blend })));
  const costs = trials.map(() => new Float64Array(shares.length));
  await pacer.repeat(probes.length, 1, (probe) => {
    scorer.measure(probes[probe]!.query);
    trials.forEach((softness, trial) =>
      scorer.writeCosts(softness, costs[trial]!.subarray(probe * shardCount, (probe + 1) * shardCount)),
    );
  });

  const curves: Curve[] = [];
  for (const trial of costs)
    curves.push(await fitBoth({ shardCount, costs: trial, shares }, points.length, pacer));
  const expenses = curves.map(({ meanShards }) =>
    JUDGED_RECALLS.reduce((sum, recall) => sum + Math.log(meanShards[stepOf(RECALL_STEPS, recall)]!), 0),
  );
  const best = expenses.indexOf(Math.min(...expenses));
  const neighbourValues = probes.reduce((sum, probe) => sum + probe.neighbours.length, 0);
  const k = probes.length > 0 ? neighbourValues / sample.space.dimension / probes.length : PROBE_NEIGHBOURS;
  const base = { ...curves[best]!, k };
  // Some of each kind, which meet in the middle of the list.
  const first = Math.max(0, points.length - MAX_WIDE_PROBES);
  const wide = { points: points.slice(first), queries: queries.slice(0, MAX_WIDE_PROBES) };
  return {
    ...base,
    softness: trials[best]!,
    wideCurves: await fitWideCurves(subject, wide, costs[best]!.subarray(first * shardCount), base),
  };
}

/** The first `pointCount` probes are points, and the others queries. */
async function fitBoth(
  { shardCount, costs, shares }: Outcomes,
  pointCount: number,
  pacer: Pacer,
): Promise<Curve> {
  const fit = (start: number, end: number): Promise<Curve> =>
    fitCurve({ shardCount, costs: costs.subarray(start, end), shares: shares.subarray(start, end) }, pacer);
  const middle = pointCount * shardCount;
  const curve = await fit(0, middle);
  return middle === shares.length ? curve : widestCurve(curve, await fit(middle, shares.length));
}

function addShares(scorer: ShardScorer, shares: Float64Array, probe: number, cellsOfHits: Uint32Array): void {
  for (const cell of cellsOfHits) {
    shares[probe * scorer.shards.length + scorer.ownerOfCell[cell]!]! += 1 / cellsOfHits.length;
  }
}

async function sharesOfNeighbours(subject: Subject, probes: readonly Probe[]): Promise<Float64Array> {
  const { clustering, scorer, pacer } = subject;
  const shares = new Float64Array(probes.length * scorer.shards.length);
  for (const [at, { neighbours }] of probes.entries()) {
    const cells = await clustering.centroids.nearest(neighbours, 1, 'position', {
      interrupt: pacer.interrupt,
    });
    addShares(scorer, shares, at, cells.rows);
  }
  return shares;
}

/**
 * If the sample holds a share f of the collection, a probe's r nearest sample points lie as its r / f nearest
 * points do. The share is that of the probes' true neighbours which turn up in the sample.
 */
async function fitWideCurves(
  { sample, clustering, scorer, pacer }: Subject,
  { points, queries }: Probes,
  costs: Float64Array,
  base: WideCurve,
): Promise<WideCurve[]> {
  const probes = [...points, ...queries];
  const ranks = WIDE_RANKS.filter((rank) => rank <= sample.rows);
  const count = ranks.at(-1)!;
  const vectors = concatenate(probes.map((probe) => probe.query));
  const { rows } = await sample.nearest(vectors, count, 'relevance', { interrupt: pacer.interrupt });
  const hitsOf = (probe: number, rank: number): Uint32Array =>
    rows.subarray(probe * count, probe * count + Math.min(rank, count));

  const { dimension } = sample.space;
  const bytesOf = (values: Float32Array, row: number): Buffer =>
    Buffer.from(values.buffer, values.byteOffset + row * dimension * 4, dimension * 4);
  let [neighbourCount, sampled] = [1, 1];
  await pacer.repeat(probes.length, 2, (probe) => {
    const { neighbours } = probes[probe]!;
    const known = neighbours.length / dimension;
    const hits = Array.from(hitsOf(probe, 2 * known), (row) => bytesOf(sample.vectors, row));
    for (let i = 0; i < known; i++, neighbourCount++) {
      const neighbour = bytesOf(neighbours, i);
      if (hits.some((hit) => hit.equals(neighbour))) sampled++;
    }
  });

  const shardCount = scorer.shards.length;
  const curves: WideCurve[] = [];
  for (const rank of ranks) {
    const k = (rank * neighbourCount) / sampled;
    if (k < 1.5 * base.k) continue;
    const shares = new Float64Array(probes.length * shardCount);
    await pacer.repeat(probes.length, 8, (probe) => {
      const cells = hitsOf(probe, rank).map((row) => clustering.clusterOfRow[row]!);
      addShares(scorer, shares, probe, cells);
    });
    const { thresholds } = await fitBoth({ shardCount, costs, shares }, points.length, pacer);
    const narrower = (curves.at(-1) ?? base).thresholds;
    curves.push({ k, thresholds: thresholds.map((threshold, step) => Math.max(threshold, narrower[step]!)) });
  }
  return curves;
}
