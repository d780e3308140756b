import {
  type AdvanceMove,
  type BeginMove,
  CellMapRecord,
  type CollectionRecord,
  type CollectionSpec,
  type MoveStep,
} from '@nearcast/proto/internal';
import { cellMapKey, type ClusterState, type Editor } from './cluster-state';

type Epochs = Pick<CollectionSpec, 'activeEpoch' | 'readEpochs' | 'writeEpochs'>;

const NEXT_STEP: Record<MoveStep, MoveStep | undefined> = {
  copying: 'opening',
  opening: 'flipping',
  flipping: 'fencing',
  fencing: 'retiring',
  retiring: undefined,
  undoing: undefined,
};

/**
 * Copy, flip, retire. Shards commit each row before the next is published, so at any moment they are at most
 * one row apart, and an epoch that any shard answers searches by is one that every home writes by.
 */
export function epochsAt(step: MoveStep | undefined, from: number, to: number): Epochs {
  switch (step) {
    case 'copying':
      return { activeEpoch: from, readEpochs: [from], writeEpochs: [from, to] };
    case 'opening':
      return { activeEpoch: from, readEpochs: [from, to], writeEpochs: [from, to] };
    case 'flipping':
      return { activeEpoch: to, readEpochs: [from, to], writeEpochs: [from, to] };
    case 'fencing':
      return { activeEpoch: to, readEpochs: [to], writeEpochs: [from, to] };
    case 'retiring':
    case undefined:
      return { activeEpoch: to, readEpochs: [to], writeEpochs: [to] };
    case 'undoing':
      return { activeEpoch: from, readEpochs: [from], writeEpochs: [from] };
  }
}

/** The epoch that the collection is on, or is moving to. */
export function newestEpoch({ spec }: CollectionRecord): number {
  return spec.writeEpochs.at(-1)!;
}

/** Whether a map that is in use, or is being moved to or from, gives the shard a cell. */
export function ownsCells(state: ClusterState, shard: number): boolean {
  for (const { cells } of state.collections.values())
    if (cells !== undefined && [...cells.owners, ...cells.nextOwners].includes(shard)) return true;
  return false;
}

/** A pass over a home's records would miss those that change homes behind it. */
export function mayMoveCells(state: ClusterState): boolean {
  return state.slotMove === undefined;
}

export function beginMove(editor: Editor, move: BeginMove): void {
  const { map, fromEpoch, trainedPoints, trainedChanges, reason } = move;
  const { collections, topology } = editor.state;
  const record = collections.get(map.collection);
  if (record === undefined || record.step !== undefined || record.spec.activeEpoch !== fromEpoch) return;
  const nextOwners = [...new Set(map.shardOfCell)].sort((a, b) => a - b);
  const listed = new Set(topology.shards.map(({ id }) => id));
  if (!mayMoveCells(editor.state) || !nextOwners.every((shard) => listed.has(shard))) return;
  const epoch = editor.revision;
  editor.transaction.put(
    cellMapKey(editor.rows, map.collection, epoch),
    CellMapRecord.encode({ ...map, epoch }),
  );
  const spec = { ...record.spec, ...epochsAt('copying', fromEpoch, epoch) };
  const trainedShards = move.trainedShards ?? record.cells?.trainedShards ?? 0;
  const cells = { owners: record.cells?.owners ?? [], nextOwners, reason, trainedShards };
  editor.putCollection({ ...record, spec, step: 'copying', trainedPoints, trainedChanges, cells });
}

export function advanceMove(editor: Editor, { collection, epoch, finished, givenUp }: AdvanceMove): void {
  const record = editor.state.collections.get(collection);
  if (record?.step !== finished || newestEpoch(record) !== epoch) return;
  // Later a shard may answer by the new map, and the only way is forward.
  if (givenUp && finished !== 'copying') return;
  const from = record.spec.writeEpochs[0]!;
  const step = givenUp ? 'undoing' : NEXT_STEP[finished];
  if (step === 'retiring' || step === 'undoing')
    editor.transaction.delete(cellMapKey(editor.rows, collection, givenUp ? epoch : from));
  const next = { ...record, step, spec: { ...record.spec, ...epochsAt(step, from, epoch) } };
  const { owners, nextOwners, reason, trainedShards } = record.cells!;
  if (step === undefined)
    next.cells = { owners: finished === 'undoing' ? owners : nextOwners, nextOwners: [], trainedShards };
  // The training that was due is due again.
  if (givenUp && reason === undefined) next.trainedPoints = 0;
  editor.putCollection(next);
}
