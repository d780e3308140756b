import { type CellMap, concatenate, hasDrifted, trainCells } from '@nearcast/placement';
import { toCellMap } from '@nearcast/platform';
import type { BeginMove, CellMapRecord, CollectionSpec } from '@nearcast/proto/internal';
import type { Term } from '../leader/term';
import { drawForCells, drawSample, findProbes } from './sampling';
import type { Size } from './training-policy';

const DRIFT_SAMPLE_POINTS = 2000;

/** Trains a cell map from a sample of the collection. Undefined if that has no points. */
export async function train(
  term: Term,
  spec: CollectionSpec,
  size: Size,
  shards: readonly number[],
): Promise<BeginMove | undefined> {
  const { metric, dimension } = spec.settings;
  const { sample, probePoints, drawn } = await drawForCells(term, spec, size, shards.length);
  if (drawn.length === 0) return undefined;
  const map = await trainCells({
    metric,
    dimension,
    probes: await findProbes(term, spec, probePoints, drawn),
    sample,
    shards,
    previous: spec.activeEpoch === 0 ? undefined : await activeMap(term, spec),
    seed: size.changes >>> 0,
    cancelled: () => term.lifetime.done || !term.state.collections.has(spec.id),
  });
  return {
    map: toRecord(map, spec),
    fromEpoch: spec.activeEpoch,
    trainedPoints: size.points,
    trainedChanges: size.changes,
    trainedShards: shards.length,
  };
}

/** Whether the collection's present points no longer fit its cells. */
export async function checkDrift(term: Term, spec: CollectionSpec, size: Size): Promise<boolean> {
  const drawn = await drawSample(term, spec, DRIFT_SAMPLE_POINTS / size.points, size.changes >>> 0);
  return hasDrifted(await activeMap(term, spec), concatenate(drawn.map((point) => point.vector)));
}

/** It gets its epoch when it is logged. */
export function toRecord(map: CellMap, { id: collection }: CollectionSpec): CellMapRecord {
  const { centroids, shardOfCell, thresholds, recalls, meanShards, parameters } = map;
  const curve = { thresholds, recalls, meanShards, parameters };
  return { collection, epoch: 0, centroids, shardOfCell: [...shardOfCell], ...curve };
}

async function activeMap(term: Term, spec: CollectionSpec): Promise<CellMap> {
  return toCellMap(await term.machine.cellMap(spec.id, spec.activeEpoch), spec.settings);
}
