import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { holdersOf, isSettled, keysAfter, ReplicaState, Status, votersOf } from '@nearcast/platform';
import {
  CellMapRecord,
  CoordinatorCommand,
  NodeRecord,
  UpdateCollectionRequest,
} from '@nearcast/proto/internal';
import { Store } from '@nearcast/store';
import { MAX_KEYS_OF_A_TENANT } from '../keys/key-rules';
import { layOutShards } from '../leader/roster';
import { catalogSince } from './cluster-state';
import { CoordinatorMachine } from './coordinator-machine';

const MINUTE_MS = 60_000;
const settings = {
  dimension: 2,
  metric: 'dot',
  type: 'hnsw',
  m: 16,
  efConstruction: 200,
  quantization: 'int8',
  multiTenant: false,
  payloadIndexes: [] as [],
  textFields: [] as [],
  defaultTtlSeconds: 0,
} as const;

let folder: string;
let store: Store;
let machine: CoordinatorMachine;

const open = async (group = 0) => CoordinatorMachine.open(await ReplicaState.open(store, group), 'cluster');

beforeEach(async () => {
  folder = mkdtempSync(join(tmpdir(), 'coordinator-'));
  store = await Store.open(folder, { format: { name: 'test', version: 1 } });
  machine = await open();
});

// Whatever a test did, a restart and a snapshot must arrive at the same state.
afterEach(async () => {
  const follower = await open(1);
  const snapshot = await machine.openSnapshot();
  await follower.installSnapshot(machine.appliedIndex, snapshot.chunks);
  await snapshot.close();
  const restarted = await open();
  await store.close();
  rmSync(folder, { recursive: true });
  expect(restarted.state).toEqual(machine.state);
  expect(follower.state).toEqual(machine.state);
});

async function log(kind: CoordinatorCommand['kind'], timeMs = 0) {
  const index = machine.appliedIndex + 1;
  return (await machine.apply([{ index, data: CoordinatorCommand.encode({ timeMs, kind }) }], index))[0]!;
}

const create = (name: string, requestId: string, timeMs = 0, dimension = 2) =>
  log({ case: 'createCollection', value: { name, requestId, settings: { ...settings, dimension } } }, timeMs);
const drop = (name: string, requestId: string) =>
  log({ case: 'deleteCollection', value: { name, requestId } });

describe('keys', () => {
  const identity = (requestId: string) => ({ owner: 'admin', requestId, fingerprint: Buffer.of(1) });
  const add = (id: string, terms: object = {}, timeMs = 0) => {
    const made = { id, revision: 0, hash: Buffer.of(2), name: '', createdAtMs: 0, createdBy: '' };
    const key = { ...made, role: 'reader' as const, collections: [], tenant: '', expiresAtMs: 0, ...terms };
    return log({ case: 'addKey', value: { identity: identity(`add ${id}`), key } }, timeMs);
  };
  const ids = () => [...machine.state.keys.values()].map(({ id }) => id);

  it('travel as changes to the catalogue, and a late repeat does not bring a revoked one back', async () => {
    await add('a');
    await add('b');
    const { keys, catalogRevision } = machine.state;
    await log({ case: 'removeKey', value: { identity: identity('remove'), id: 'a' } });
    await add('c');
    expect(await add('a')).toMatchObject({ keyId: 'a' });
    const update = catalogSince(machine.state, catalogRevision);
    expect(update.keys!.added).toMatchObject([{ id: 'c' }]);
    expect(keysAfter(keys.values(), update.keys).map(({ id }) => id)).toEqual(['b', 'c']);
  });

  it('are limited for each tenant, and those that have expired make room', async () => {
    for (let nth = 0; nth < MAX_KEYS_OF_A_TENANT; nth++)
      await add(`k${nth}`, { tenant: 'ann', expiresAtMs: 5 });
    expect(await add('over', { tenant: 'ann' })).toMatchObject({
      refusal: { code: Status.RESOURCE_EXHAUSTED },
    });
    await add('other', { tenant: 'bob' });
    await add('later', { tenant: 'ann' }, 5);
    expect(ids()).toEqual(['other', 'later']);
  });
});

describe('the catalogue', () => {
  it('gives a repeated request its first result for ten minutes, and refuses its id with another body', async () => {
    const { collection } = await create('docs', 'r1');
    expect((await create('docs', 'r1', 9 * MINUTE_MS)).collection).toEqual(collection);
    expect((await create('docs', 'r1', 9 * MINUTE_MS, 3)).refusal?.code).toBe(Status.INVALID_ARGUMENT);
    expect((await create('docs', 'r1', 11 * MINUTE_MS)).refusal?.code).toBe(Status.ALREADY_EXISTS);
  });

  it('lets each change build on the one before, and keeps the settings when it refuses one', async () => {
    const { id } = (await create('docs', 'r1')).collection!;
    const unchanged = UpdateCollectionRequest.decode(Buffer.alloc(0));
    const update = (requestId: string, change: Partial<UpdateCollectionRequest>) =>
      log({ case: 'updateCollection', value: { ...unchanged, name: 'docs', requestId, ...change } });
    const keywords = (...paths: string[]) => paths.map((path) => ({ path, type: 'keyword' as const }));
    await update('r2', { payloadIndexes: keywords('a', 'b', 'c') });
    await update('r3', { payloadIndexes: [{ path: 'a', type: 'number' }], dropPayloadIndexes: ['b'] });
    const tooMany = keywords(...Array.from({ length: 63 }, (_, at) => `field${at}`));
    expect((await update('r4', { payloadIndexes: tooMany })).refusal?.message).toContain(
      '65 payload_indexes',
    );
    expect((await update('r5', { m: 5, dropTextFields: ['a'] })).refusal?.message).toContain('"a"');
    expect(machine.state.collections.get(id)!.spec.settings).toEqual({
      ...settings,
      payloadIndexes: [{ path: 'a', type: 'number' }, ...keywords('c')],
    });
  });

  it('does not let a repeated deletion drop the next collection of that name', async () => {
    const first = (await create('docs', 'r1')).collection!;
    await drop('docs', 'r2');
    const second = (await create('docs', 'r3')).collection!;
    expect((await drop('docs', 'r2')).refusal).toBeUndefined();
    expect(second.id).not.toBe(first.id);
    expect(catalogSince(machine.state, first.revision)).toMatchObject({
      changed: [second],
      liveIds: [second.id],
    });
  });
});

describe('a move', () => {
  it('takes each step once, ignores a second map meanwhile, and forgets the old map', async () => {
    const collection = (await create('docs', 'r1')).collection!.id;
    const record = () => machine.state.collections.get(collection)!;
    const begin = (fromEpoch: number) => {
      const map = { ...CellMapRecord.decode(Buffer.alloc(0)), collection };
      return log({ case: 'beginMove', value: { map, fromEpoch, trainedPoints: 5, trainedChanges: 5 } });
    };
    const move = async (from: number) => {
      await begin(from);
      const epoch = machine.appliedIndex;
      const steps = [];
      for (let finished = record().step; finished; finished = record().step) {
        steps.push(finished);
        await begin(record().spec.activeEpoch);
        for (let again = 0; again < 2; again++)
          await log({ case: 'advanceMove', value: { collection, epoch, finished } });
      }
      expect(steps).toEqual(['copying', 'opening', 'flipping', 'fencing', 'retiring']);
      expect(record().spec).toMatchObject({ activeEpoch: epoch, writeEpochs: [epoch], moving: false });
      return epoch;
    };
    const first = await move(0);
    const second = await move(first);
    expect((await machine.cellMap(collection, second)).epoch).toBe(second);
    await expect(machine.cellMap(collection, first)).rejects.toThrow('replaced');
  });
});

describe('the topology', () => {
  const shard = () => machine.state.topology.shards[0]!;
  const nodeIds = () => machine.state.topology.nodes.map(({ id }) => id);
  const settle = (revision = shard().revision) =>
    log({ case: 'settleReplicas', value: { shard: 0, revision } });

  beforeEach(async () => {
    const blank = NodeRecord.decode(Buffer.alloc(0));
    for (const id of 'abcd') await log({ case: 'registerNode', value: { ...blank, id, name: id } });
    await log({
      case: 'foundShards',
      value: { shards: layOutShards(['a', 'b', 'c'], 1, 3), slotOwners: [0] },
    });
  });

  it('lets a replaced node keep its replica until the group has let it go', async () => {
    const { revision } = shard();
    await log({ case: 'replaceNode', value: { oldId: 'a', newId: 'd' } });
    await settle(revision);
    expect([votersOf(shard()), holdersOf(shard())]).toEqual([
      ['d', 'b', 'c'],
      ['d', 'b', 'c', 'a'],
    ]);
    await settle();
    expect([holdersOf(shard()), shard().founders, nodeIds()]).toEqual([['d', 'b', 'c'], [], ['b', 'c', 'd']]);
  });

  it('erases a bad replica only while it is out of the group', async () => {
    await log({ case: 'rebuildReplicas', value: { shard: 0, revision: shard().revision, nodeIds: ['a'] } });
    const steps = [];
    for (; !isSettled(shard()); await settle())
      steps.push(`${votersOf(shard()).join('')} of ${holdersOf(shard()).join('')}`);
    expect(steps).toEqual(['bc of abc', 'bc of bc', 'abc of abc']);
  });
});
