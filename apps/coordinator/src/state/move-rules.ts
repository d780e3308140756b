import {
  type AdvanceMove,
  type BeginMove,
  CellMapRecord,
  type CollectionRecord,
  type CollectionSpec,
  type MoveStep,
} from '@nearcast/proto/internal';
import { cellMapKey, type Editor } from './cluster-state';

type Epochs = Pick<CollectionSpec, 'activeEpoch' | 'readEpochs' | 'writeEpochs'>;

const NEXT_STEP: Record<MoveStep, MoveStep | undefined> = {
  copying: 'opening',
  opening: 'flipping',
  flipping: 'fencing',
  fencing: 'retiring',
  retiring: undefined,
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
  }
}

/** The epoch that the collection is on, or is moving to. */
export function newestEpoch({ spec }: CollectionRecord): number {
  return spec.writeEpochs.at(-1)!;
}

export function beginMove(
  editor: Editor,
  { map, fromEpoch, trainedPoints, trainedChanges }: BeginMove,
): void {
  const record = editor.state.collections.get(map.collection);
  if (record === undefined || record.step !== undefined || record.spec.activeEpoch !== fromEpoch) return;
  const epoch = editor.revision;
  editor.transaction.put(
    cellMapKey(editor.rows, map.collection, epoch),
    CellMapRecord.encode({ ...map, epoch }),
  );
  const spec = { ...record.spec, ...epochsAt('copying', fromEpoch, epoch) };
  editor.putCollection({ spec, step: 'copying', trainedPoints, trainedChanges });
}

export function advanceMove(editor: Editor, { collection, epoch, finished }: AdvanceMove): void {
  const record = editor.state.collections.get(collection);
  if (record?.step !== finished || newestEpoch(record) !== epoch) return;
  const from = record.spec.writeEpochs[0]!;
  const step = NEXT_STEP[finished];
  if (step === 'retiring') editor.transaction.delete(cellMapKey(editor.rows, collection, from));
  editor.putCollection({ ...record, step, spec: { ...record.spec, ...epochsAt(step, from, epoch) } });
}
