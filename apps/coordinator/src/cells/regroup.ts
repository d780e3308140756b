import { type MoveReason, Regrouping } from '@nearcast/placement';
import { toCellMap } from '@nearcast/platform';
import type { BeginMove, CollectionRecord, CollectionSpec, PlanStep } from '@nearcast/proto/internal';
import type { Term } from '../leader/term';
import type { Census } from './census';
import { drawForCells, findProbes } from './sampling';
import { toRecord } from './training';

export const MOVE_CELLS = 'move-cells';

const PURPOSE: Record<MoveReason, string> = {
  shards: 'to follow the shards',
  size: 'to even out their sizes',
  load: 'to even out their searches',
};

/** What a collection at rest on a cell map is judged by. */
export interface Situation {
  record: CollectionRecord;
  census: Census;
  /** The shards that should own its cells. */
  shards: readonly number[];
  queries: readonly Float32Array[];
}

/** New owners for a collection's cells. */
export interface Proposal {
  step: PlanStep;
  /** Calibrates routing for them. Undefined if the move then turns out to gain too little. */
  prepare(): Promise<BeginMove | undefined>;
}

/** Undefined if the cells should stay. It changes nothing. */
export async function proposeRegrouping(term: Term, situation: Situation): Promise<Proposal | undefined> {
  const { record, census, shards, queries } = situation;
  const { spec } = record;
  const old = await term.machine.cellMap(spec.id, spec.activeEpoch);
  const shardCount = Math.max(shards.length, record.cells!.owners.length);
  const { sample, probePoints, drawn } = await drawForCells(term, spec, census, shardCount);
  const regrouping = await Regrouping.propose({
    map: toCellMap(old, spec.settings),
    sample,
    points: census.copies,
    shards,
    queries,
    cancelled: () => term.lifetime.done || !term.state.collections.has(spec.id),
  });
  if (regrouping === undefined) return undefined;

  const prepare = async (): Promise<BeginMove | undefined> => {
    const asked = regrouping.testQueries.map((vector) => ({ id: '', vector }));
    const probes = await findProbes(term, spec, [...probePoints, ...asked], drawn);
    const count = probePoints.length;
    const map = await regrouping.toMap({ points: probes.slice(0, count), queries: probes.slice(count) });
    if (map === undefined) return undefined;
    const centroidsEpoch = regrouping.addedCells > 0 ? undefined : (old.centroidsEpoch ?? old.epoch);
    return {
      map: { ...toRecord(map, spec), centroidsEpoch },
      fromEpoch: spec.activeEpoch,
      // Routing that was calibrated on what is left of a collection is not kept until it has doubled its old size.
      trainedPoints: Math.min(record.trainedPoints, census.points),
      trainedChanges: record.trainedChanges,
      reason: regrouping.reason,
    };
  };
  return { step: stepOf(regrouping, spec), prepare };
}

export function retrainingStep({ record: { spec }, census, shards }: Situation): PlanStep {
  const staying = shards.filter((shard) => (census.copies.get(shard) ?? 0) > 0).length / shards.length;
  return {
    kind: 'train',
    description: `Train the cells of collection ${JSON.stringify(spec.name)} again, as they are too few for ${shards.length} shards`,
    bytes: vectorBytes(Math.round(census.points * (1 - staying)), spec),
  };
}

function stepOf(regrouping: Regrouping, spec: CollectionSpec): PlanStep {
  const transfers = regrouping.transfers();
  const sum = (key: 'cells' | 'points'): number => transfers.reduce((total, { [key]: n }) => total + n, 0);
  const list = (key: 'from' | 'to'): string => {
    const ids = [...new Set(transfers.map(({ [key]: id }) => id))].sort((a, b) => a - b);
    return `${ids.length === 1 ? 'shard' : 'shards'} ${ids.join(', ')}`;
  };
  const { addedCells, reason } = regrouping;
  const description =
    `Move ${sum('cells')} cells of collection ${JSON.stringify(spec.name)}, with about ${sum('points')} points, ` +
    `from ${list('from')} to ${list('to')}, ${PURPOSE[reason]}` +
    (addedCells > 0 ? `, after splitting some into ${addedCells} more` : '');
  return { kind: MOVE_CELLS, description, bytes: vectorBytes(sum('points'), spec) };
}

function vectorBytes(points: number, { settings }: CollectionSpec): number {
  return points * settings.dimension * Float32Array.BYTES_PER_ELEMENT;
}
