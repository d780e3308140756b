import {
  type CellMap,
  concatenate,
  hasDrifted,
  seededRandom,
  trainCells,
  trainingNeeds,
} from '@nearcast/placement';
import { toCellMap } from '@nearcast/platform';
import type { CollectionSpec } from '@nearcast/proto/internal';
import type { Term } from '../leader/term';
import { drawSample, findProbes } from './sampling';
import type { Size } from './training-policy';

const DRIFT_SAMPLE_POINTS = 2000;

/** Trains a cell map from a sample of the collection, and logs the start of the move to it. */
export async function train(term: Term, spec: CollectionSpec, size: Size): Promise<void> {
  const { metric, dimension } = spec.settings;
  const shards = term.shardIds;
  const seed = size.changes >>> 0;
  const needs = trainingNeeds(shards.length, dimension, size.points);
  const wanted = needs.samples + needs.probes;
  const drawn = shuffled(await drawSample(term, spec, wanted / size.points, seed), seed).slice(0, wanted);
  const probeCount = Math.floor((drawn.length * needs.probes) / wanted);
  if (drawn.length === 0) return;

  const { centroids, shardOfCell, thresholds, recalls, meanShards, parameters } = await trainCells({
    metric,
    dimension,
    probes: await findProbes(term, spec, drawn.slice(0, probeCount), drawn),
    sample: concatenate(drawn.slice(probeCount).map((point) => point.vector)),
    shards,
    previous: spec.activeEpoch === 0 ? undefined : await activeMap(term, spec),
    seed,
    cancelled: () => term.lifetime.done || !term.state.collections.has(spec.id),
  });
  const curve = { thresholds, recalls, meanShards, parameters };
  const map = { collection: spec.id, epoch: 0, centroids, shardOfCell: [...shardOfCell], ...curve };
  await term.propose({
    case: 'beginMove',
    value: { map, fromEpoch: spec.activeEpoch, trainedPoints: size.points, trainedChanges: size.changes },
  });
}

/** Whether the collection's present points no longer fit its cells. */
export async function checkDrift(term: Term, spec: CollectionSpec, size: Size): Promise<boolean> {
  const drawn = await drawSample(term, spec, DRIFT_SAMPLE_POINTS / size.points, size.changes >>> 0);
  return hasDrifted(await activeMap(term, spec), concatenate(drawn.map((point) => point.vector)));
}

async function activeMap(term: Term, spec: CollectionSpec): Promise<CellMap> {
  return toCellMap(await term.machine.cellMap(spec.id, spec.activeEpoch), spec.settings);
}

function shuffled<T>(items: readonly T[], seed: number): T[] {
  const random = seededRandom(seed);
  return items
    .map((item) => ({ item, rank: random() }))
    .sort((a, b) => a.rank - b.rank)
    .map(({ item }) => item);
}
