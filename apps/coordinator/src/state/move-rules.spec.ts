import type { Keyspace, Transaction } from '@nearcast/platform';
import { NO_BYTES } from '@nearcast/proto';
import {
  type BeginMove,
  CellMapRecord,
  type CollectionSettings,
  type MoveStep,
} from '@nearcast/proto/internal';
import { newCollection } from './catalog-rules';
import { type ClusterState, Editor } from './cluster-state';
import { advanceMove, beginMove, epochsAt, newestEpoch, ownsCells } from './move-rules';

const [FROM, TO] = [3, 9];
const STEPS: (MoveStep | undefined)[] = ['copying', 'opening', 'flipping', 'fencing', 'retiring', undefined];
const rows = [epochsAt(undefined, 0, FROM), ...STEPS.map((step) => epochsAt(step, FROM, TO))];

/** Shards are at most one step apart, and a router may have any step that a shard has. */
const neighbours = [
  ...rows.slice(1).map((row, i) => [rows[i]!, row]),
  [epochsAt('copying', FROM, TO), epochsAt('undoing', FROM, TO)],
].flatMap(([before, after]) => [
  [before, after],
  [after, before],
  [after, after],
]);

describe('copy, flip, retire', () => {
  it('never lets one shard answer by a map that another has stopped writing by', () => {
    for (const [one, other] of neighbours) {
      expect(other!.writeEpochs).toEqual(expect.arrayContaining(one!.readEpochs));
    }
  });

  it('never publishes a map to routers that some shard refuses', () => {
    for (const [one, other] of neighbours) expect(other!.readEpochs).toContain(one!.activeEpoch);
  });

  it('does not answer by the new map before the copying has ended', () => {
    expect(epochsAt('copying', FROM, TO).readEpochs).toEqual([FROM]);
  });
});

const SETTINGS: CollectionSettings = {
  dimension: 2,
  metric: 'dot',
  type: 'flat',
  m: 4,
  efConstruction: 8,
  quantization: 'float32',
  multiTenant: false,
  payloadIndexes: [],
  textFields: [],
  defaultTtlSeconds: 0,
};

describe('the rules of a move', () => {
  const keys = { key: (...parts: unknown[]) => parts.join() } as unknown as Keyspace;
  let stored: Set<string>;
  let state: ClusterState;
  let revision: number;

  function apply<T>(rule: (editor: Editor, command: T) => void, command: T): void {
    const transaction = {
      put: (key: string) => stored.add(key),
      delete: (key: string) => stored.delete(key),
    };
    const editor = new Editor(state, transaction as unknown as Transaction, keys, ++revision);
    rule(editor, command);
    state = editor.state;
  }

  const record = () => state.collections.get(1)!;
  const owners = () => [0, 2, 5].filter((shard) => ownsCells(state, shard));
  const maps = () => [...stored].filter((key) => key.startsWith('map'));
  const advance = (givenUp = false) => {
    apply(advanceMove, { collection: 1, epoch: newestEpoch(record()), finished: record().step!, givenUp });
  };

  function begin(shardOfCell: number[], fields: Partial<BeginMove> = { reason: 'load' }): void {
    const map = { ...CellMapRecord.decode(NO_BYTES), collection: 1, shardOfCell };
    apply(beginMove, {
      map,
      fromEpoch: record().spec.activeEpoch,
      trainedPoints: 9,
      trainedChanges: 9,
      ...fields,
    });
  }

  beforeEach(() => {
    [stored, revision] = [new Set(), 1];
    const collections = new Map([
      [1, newCollection(new Editor(state, {} as unknown as Transaction, keys, 1), 'docs', SETTINGS)],
    ]);
    state = {
      collections,
      topology: { shards: [{ id: 0 }, { id: 2 }, { id: 5 }] },
    } as unknown as ClusterState;
    begin([2, 0, 2], { trainedShards: 2 });
    while (record().step !== undefined) advance();
  });

  it('count a shard as an owner until its last copy is retired', () => {
    begin([2, 5, 2]);
    while (record().step !== undefined) {
      expect(owners()).toEqual([0, 2, 5]);
      advance();
    }
    expect([owners(), record().cells?.trainedShards]).toEqual([[2, 5], 2]);
  });

  it('ignore a map with an unknown shard, and any map while slots move', () => {
    begin([2, 4, 2]);
    state = { ...state, slotMove: {} } as ClusterState;
    begin([2, 5, 2]);
    expect(record().step).toBeUndefined();
  });

  it('undo the copying, back to the old map and its owners', () => {
    const before = { epoch: record().spec.activeEpoch, maps: maps() };
    begin([2, 5, 2]);
    advance(true);
    expect([record().step, record().spec.writeEpochs, owners()]).toEqual([
      'undoing',
      [before.epoch],
      [0, 2, 5],
    ]);
    advance();
    expect(record()).toMatchObject({
      step: undefined,
      trainedPoints: 9,
      spec: { activeEpoch: before.epoch },
    });
    expect([owners(), maps()]).toEqual([[0, 2], before.maps]);
  });

  it('make a training that was undone due again', () => {
    begin([2, 5, 2], { trainedShards: 3 });
    advance(true);
    expect(record().trainedPoints).toBe(0);
  });

  it('undo no step after the copying', () => {
    begin([2, 5, 2]);
    advance();
    while (record().step !== undefined) {
      const before = record();
      advance(true);
      expect(record()).toBe(before);
      advance();
    }
  });
});
