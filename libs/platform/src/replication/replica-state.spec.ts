import { decodeKey, encodeKey, prefixRange, type Store } from '@nearcast/store';
import { ReplicaState } from './replica-state';
import { withStore } from './testing/folder';

async function stateWith(store: Store, group: number, names: string[], index: number) {
  const state = await ReplicaState.open(store, group);
  const transaction = state.begin();
  for (const name of names) transaction.put(state.rows.key(name), Buffer.from(name));
  transaction.put(state.local.key('note'), Buffer.from('mine'));
  await state.commit(transaction, index);
  return state;
}

/** The last part of every key that a group has on disk, in any generation. */
async function namesOnDisk(store: Store, group: number) {
  const rows = await store.scan(prefixRange(encodeKey(group, 'data')), { rows: 100 });
  return rows.map(({ key }) => decodeKey(key).at(-1));
}

async function seenBy({ store, rows, appliedIndex }: ReplicaState) {
  return [
    appliedIndex,
    ...(await store.scan(rows.range(), { rows: 100 })).map(({ value }) => value.toString()),
  ];
}

async function* chunksOf(state: ReplicaState, { isCutOff = false } = {}) {
  const snapshot = await state.openSnapshot();
  yield* snapshot.chunks;
  await snapshot.close();
  if (isCutOff) throw new Error('cut off');
}

async function interruptedInstall(store: Store) {
  const state = await stateWith(store, 1, ['old'], 5);
  const chunks = chunksOf(await stateWith(store, 2, ['partial'], 8), { isCutOff: true });
  await expect(state.installSnapshot(8, chunks)).rejects.toThrow('cut off');
  expect(await namesOnDisk(store, 1)).toContain('partial');
  return state;
}

it('keeps its old rows when an install is interrupted, and frees the rest on a restart', () =>
  withStore(async (store) => {
    expect(await seenBy(await interruptedInstall(store))).toEqual([5, 'old']);
    expect(await seenBy(await ReplicaState.open(store, 1))).toEqual([5, 'old']);
    expect(await namesOnDisk(store, 1)).toEqual(['note', 'old']);
  }));

it('holds exactly the next snapshot, without old rows, notes or those of an interrupted one', () =>
  withStore(async (store) => {
    const state = await interruptedInstall(store);
    await state.installSnapshot(9, chunksOf(await stateWith(store, 3, ['new', 'newer'], 9)));
    expect(await seenBy(state)).toEqual([9, 'new', 'newer']);
    expect(await seenBy(await ReplicaState.open(store, 1))).toEqual([9, 'new', 'newer']);
    expect(await namesOnDisk(store, 1)).toEqual(['new', 'newer']);
  }));

it('frees the rows of an interrupted install when asked, but never those of one under way', () =>
  withStore(async (store) => {
    const state = await interruptedInstall(store);
    await state.clearOtherGenerations();
    expect(await namesOnDisk(store, 1)).toEqual(['note', 'old']);

    const sender = await stateWith(store, 3, ['new'], 9);
    async function* chunks() {
      yield* chunksOf(sender);
      await state.clearOtherGenerations();
    }
    await Promise.all([state.clearOtherGenerations(), state.installSnapshot(9, chunks())]);
    expect(await seenBy(state)).toEqual([9, 'new']);
  }));

it('is empty once erased, even after an interrupted install, and leaves other groups alone', () =>
  withStore(async (store) => {
    await (await interruptedInstall(store)).erase();
    expect(await seenBy(await ReplicaState.open(store, 1))).toEqual([0]);
    expect(await namesOnDisk(store, 1)).toEqual([]);
    expect(await seenBy(await ReplicaState.open(store, 2))).toEqual([8, 'partial']);
  }));
