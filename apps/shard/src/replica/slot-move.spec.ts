/** Two shards with real indexes. The simulator has the crashes; these have what its naive indexes cannot show. */
import { slotOf, SlotSet } from '@nearcast/placement';
import { Status } from '@nearcast/platform';
import { encodeStruct, NO_BYTES } from '@nearcast/proto';
import type { PointWrite, WriteRequest } from '@nearcast/proto/internal';
import { pages } from '@nearcast/store';
import { COLLECTION, DealtCells, targetOf } from '../simulation/collection';
import { ANY_QUERY } from '../simulation/mortals';
import { catalog, point } from '../testing/bench';
import { LoneShard } from '../testing/lone-shard';
import { recount } from './audit';
import { copySlots, endSlotMove, handOverSlots } from './departures';
import { count } from './listings';
import { get } from './reads';
import { getTextStatistics, search } from './searches';
import { getTenant, listTenants } from './sizes';
import { getSlotLoad } from './slot-load';
import { deliver, write } from './writes';

const TEXT = { textFields: [{ path: 'text', language: 'english' }] };
const LEAVING = new SlotSet([0, 8192]);
const MOVED = { reason: 'moved' };
const MIB = 1 << 20;

let source: LoneShard;
let target: LoneShard;
let isTargetDown: boolean;

beforeEach(async () => {
  [source, target] = await Promise.all([LoneShard.open(TEXT), LoneShard.open(TEXT, 1, SlotSet.NONE)]);
  isTargetDown = false;
  source.deliver = async (shard, rows, call) => {
    if (isTargetDown) throw new Error('it is down');
    await deliver(target.replica, { address: targetOf(shard).address, source: 0, rows }, call);
  };
});
afterEach(() => Promise.all([source.close(), target.close()]));

const slotOfKey = (key: string, collection = COLLECTION) => slotOf(`collection ${collection}`, key);
const named = { address: targetOf(0).address, move: 7 };
const copy = (pageBytes = MIB) =>
  copySlots(
    source.replica,
    { ...named, transfer: { move: 7, shard: 1, slots: LEAVING }, pageBytes },
    source.call,
  );
const handOver = (stepBytes = 4 * MIB) => handOverSlots(source.replica, { ...named, stepBytes }, source.call);
const giveUp = () => endSlotMove(source.replica, named, source.call);

async function finish() {
  while ((await copy()).more);
  while ((await handOver()).slotsLeft > 0);
}

/** A name whose slot leaves, or stays. */
function key(stem: string, leaves = true, collection = COLLECTION): string {
  for (let nth = 0; ; nth++)
    if (LEAVING.has(slotOfKey(`${stem}${nth}`, collection)) === leaves) return `${stem}${nth}`;
}

function points(prefix: string, length: number, more: Partial<PointWrite> = {}): PointWrite[] {
  return Array.from({ length }, (_, i) => ({ ...point(`${prefix}${i}`, 1, { text: 'word' }), ...more }));
}

/** As a router that knows the shard's slots would ask. */
function whole(shard: LoneShard) {
  return { ...shard.target(''), slotsDigest: shard.replica.machine.view.slots.owned.digest };
}

async function read(shard: LoneShard, tenant: string, ids: string[]) {
  const request = { target: shard.target(tenant), ids, withPayload: true, withVector: true };
  return (await get(shard.replica, request, shard.call)).points;
}

async function expectSound(...shards: LoneShard[]) {
  for (const { replica, call } of shards) {
    const { kept, counted } = await recount(replica, call);
    expect(counted).toEqual(kept);
  }
}

/** After the leader's chores and the sweep. */
async function hasText({ replica, call }: LoneShard, text: string): Promise<boolean> {
  const { state } = replica.machine;
  await replica.settle(call);
  await replica.machine.sweepAll();
  for await (const page of pages(state.store, state.rows.range(), { rows: 4096 })) {
    if (page.some((row) => row.key.includes(text) || row.value.includes(text))) return true;
  }
  return false;
}

it('shows each record and tenant to exactly one home after every hand-off, in every kind of read', async () => {
  await source.upsert('', points('p', 40));
  for (const { id } of points('t', 6)) await source.upsert(id, points('p', 1));
  const totals = async ({ replica, call }: LoneShard, asked: ReturnType<typeof whole>) => [
    (await count(replica, { target: asked }, call)).count,
    (await count(replica, { target: asked, filter: encodeStruct({ text: 'word' }) }, call)).count,
    (await getTextStatistics(replica, { target: asked, texts: ['word'] }, call)).statistics[0]!.documents,
    (await search(replica, { target: asked, epoch: 0, queries: [ANY_QUERY] }, call)).results[0]!.hits.length,
    (await listTenants(replica, { target: asked, after: '', limit: 99 }, call)).tenants.length,
  ];
  const expectEachOnce = async () => {
    const [here, there] = [await totals(source, whole(source)), await totals(target, whole(target))];
    expect(here.map((part, nth) => part + there[nth]!)).toEqual([40, 40, 40, 40, 6]);
    await expectSound(source, target);
  };

  while ((await copy(300)).more) await expectEachOnce();
  let handOffs = 0;
  for (let slotsLeft = 1; slotsLeft > 0; handOffs++) {
    const before = [whole(source), whole(target)] as const;
    ({ slotsLeft } = await handOver(40_000));
    await expect(totals(source, before[0])).rejects.toMatchObject(MOVED);
    await expect(totals(target, before[1])).rejects.toMatchObject(MOVED);
    await expectEachOnce();
  }
  expect(handOffs).toBeGreaterThan(2);
  expect(target.replica.machine.view.slots.owned.bounds).toEqual(LEAVING.bounds);
});

it('moves a large tenant in pages with its quota, lives and versions, and sweeps it from the source', async () => {
  const [large, empty] = [key('large'), key('empty')];
  const quota = { maxPoints: 1200, maxBytes: 0 };
  for (const tenant of [large, empty]) await source.write(tenant, { case: 'setQuota', value: { quota } });
  await source.upsert(large, points('secret', 1200, { ttlSeconds: 100 }));
  source.clock.pass(30_000);
  target.clock.pass(5_000_000);
  const first = await copy(10_000);
  expect(first).toMatchObject({ more: true, totalPoints: 1200 });
  expect(first.bytes).toBeLessThan(10_100);
  await source.write(large, { case: 'delete', value: { ids: ['secret0', 'secret999'] } });
  await source.upsert(large, [point('secret1', 2)]);
  const ids = ['secret0', 'secret1', 'secret2', 'secret999'];
  const before = await read(source, large, ids);
  await expect(read(target, large, ids)).rejects.toMatchObject(MOVED);
  await finish();

  expect(before).toMatchObject([{ remainingMs: 0 }, { remainingMs: 70_000 }]);
  expect(await read(target, large, ids)).toEqual(before);
  await expect(read(source, large, ids)).rejects.toMatchObject(MOVED);
  await expect(source.upsert(large, points('p', 1))).rejects.toMatchObject(MOVED);
  expect(
    (await getTenant(target.replica, { target: target.target(empty) }, target.call)).tenant?.quota,
  ).toEqual(quota);
  await expect(target.upsert(large, points('new', 3))).rejects.toMatchObject({
    code: Status.RESOURCE_EXHAUSTED,
  });
  const again = { case: 'upsert', value: { points: points('secret', 1) } } as const;
  expect((await target.write(large, again, 'again')).versions[0]).toBeGreaterThan(before[0]!.version);
  expect([await hasText(source, 'secret'), await hasText(source, large)]).toEqual([false, false]);
  await expectSound(source, target);
});

it('does not bring back a point that expired while its copy was late', async () => {
  const [tenant, id] = [key('t'), key('p')];
  for (const name of [tenant, '']) await source.upsert(name, [{ ...point(id, 1), ttlSeconds: 10 }]);
  while ((await copy()).more);
  source.clock.pass(10_000);
  expect([await read(source, tenant, [id]), await read(source, '', [id])]).toEqual([[], []]);
  target.clock.pass(1);
  await finish();
  expect([await read(target, tenant, [id]), await read(target, '', [id])]).toEqual([[], []]);
});

it('follows collections that are created and dropped, and tenants that are deleted, during a move', async () => {
  const writeTo = (collection: number, tenant: string, id: string) => {
    const operation = { case: 'upsert' as const, value: { points: [point(id, 1)] } };
    const request = {
      target: { ...source.target(tenant), collection },
      requestId: id,
      fingerprint: NO_BYTES,
      operation,
    };
    return write(source.replica, new DealtCells(1), request, source.call);
  };
  const configure = (shard: LoneShard, revision: number, ids: number[]) =>
    shard.replica.propose(catalog(revision, ids, [0], TEXT), shard.call);
  for (const shard of [source, target]) await configure(shard, 2, [1, 2]);
  const [deleted, reborn] = [key('secret'), key('reborn')];
  await writeTo(1, deleted, 'a');
  await writeTo(1, reborn, 'secret b');
  await writeTo(1, '', key('secret c'));
  await writeTo(2, key('secret', true, 2), 'd');
  await writeTo(2, '', key('secret e', true, 2));
  while ((await copy()).more);
  expect(await hasText(target, 'secret b')).toBe(true);

  await configure(source, 3, [1, 3]);
  for (const tenant of [deleted, reborn, '']) await source.write(tenant, { case: 'deleteTenant', value: {} });
  await writeTo(1, reborn, 'f');
  await writeTo(3, key('t', true, 3), 'g');
  await expect(handOver()).rejects.toThrow('has not yet heard of the latest change');
  await configure(target, 3, [1, 3]);
  expect([await hasText(source, 'secret'), await hasText(target, 'secret')]).toEqual([false, false]);
  await finish();
  const { tallies } = target.replica.machine.view;
  expect([1, 2, 3].map((id) => tallies.get(id)?.tenantRecords)).toEqual([1, undefined, 1]);
  expect(await read(target, reborn, ['secret b', 'f'])).toMatchObject([{ id: 'f' }]);
  await expectSound(source, target);
});

it('answers a retry as before, and applies only the points that the request had not reached', async () => {
  const [moved, kept, late] = [key('moved'), key('kept', false), key('late')];
  const upsert = (...ids: string[]): WriteRequest['operation'] => ({
    case: 'upsert',
    value: { points: ids.map((id) => point(id, 1)) },
  });
  const stale = {
    case: 'upsert',
    value: { points: [point(kept, 1), point(moved, 1, {}, 99)] },
  } satisfies WriteRequest['operation'];
  const { versions } = await source.write('', upsert(kept, moved), 'first');
  await expect(source.write('', stale, 'refused')).rejects.toThrow('if_version is 99');
  await finish();

  expect((await source.write('', upsert(kept), 'first')).versions).toEqual([versions[0]]);
  expect((await target.write('', upsert(late, moved), 'first')).versions).toEqual([
    versions[1]! + 1,
    versions[1],
  ]);
  const partOf = (nth: number) => ({ ...stale, value: { points: [stale.value.points[nth]!] } });
  await expect(source.write('', partOf(0), 'refused')).rejects.toMatchObject({ code: Status.ABORTED });
  await expect(target.write('', partOf(1), 'refused')).rejects.toThrow(`("${moved}"): if_version is 99`);
  const other = {
    target: target.target(''),
    requestId: 'first',
    fingerprint: Buffer.of(1),
    operation: upsert(moved),
  };
  await expect(write(target.replica, new DealtCells(1), other, target.call)).rejects.toThrow(
    'a different request',
  );
});

it('stops logging the last names of its pass once it has passed them', async () => {
  const tenant = key('secret');
  for (const id of ['secret a', 'secret b']) await source.upsert(tenant, [point(id, 1)]);
  const { machine } = source.replica;
  while ((await copy(1)).more && machine.inventory!.cursor.result === undefined);
  expect(machine.inventory!.cursor).toMatchObject({ tenant: '', id: '' });
  await finish();
  expect(await read(target, tenant, ['secret a', 'secret b'])).toHaveLength(2);
});

it('rolls back without its target, which drops what it was sent when it returns', async () => {
  const tenant = key('t');
  for (const name of [tenant, '']) await source.upsert(name, points('secret', 20));
  while ((await copy()).more);
  isTargetDown = true;
  await source.upsert(tenant, points('more', 1));
  await expect(handOver()).rejects.toThrow('it is down');
  expect((await giveUp()).moved.bounds).toEqual([]);
  expect(await copy()).toMatchObject({ more: false });
  expect(await read(source, tenant, ['secret1', 'more0'])).toHaveLength(2);
  expect(await hasText(target, 'secret')).toBe(true);
  isTargetDown = false;
  await source.replica.settle(source.call);
  expect(await hasText(target, 'secret')).toBe(false);
  await expectSound(source, target);
});

it('ends a move by itself before writes for a target that is down fill the outbox', async () => {
  await copy();
  isTargetDown = true;
  const tenant = key('t');
  await source.upsert(
    tenant,
    Array.from({ length: 20_000 }, (_, i) => point(`p${i}`, 1)),
  );
  expect(source.replica.machine.view.slots.departure).toBeDefined();
  await source.upsert(tenant, points('more', 1));
  expect(source.replica.machine.view.slots.departure).toBeUndefined();
});

it('reports sizes and query rates, in all and by slot', async () => {
  const load = (windowMs: number) =>
    getSlotLoad(source.replica, { ...named, windowMs, queriesBySlot: true, bytesBySlot: true }, source.call);
  await source.upsert('hot', [point('ab', 1)]);
  await source.upsert('', [point('cd', 1), point('ef', 1)]);
  for (let nth = 0; nth < 5; nth++) await read(source, 'hot', ['ab']);
  await count(source.replica, { target: whole(source) }, source.call);
  source.clock.pass(2000);
  const report = await load(1000);
  expect(report).toMatchObject({ recordBytes: 18, queriesPerSecond: 4, keyedQueriesPerSecond: 3.5 });
  expect(report.slotQueriesPerSecond).toContainEqual({ slot: slotOfKey('hot'), value: 3 });
  expect(report.slotBytes[slotOfKey('hot')]!.value).toBeCloseTo(6);
  expect(report.slotBytes.reduce((sum, { value }) => sum + value, 0)).toBeCloseTo(18);
  expect(await load(1000)).toEqual(report);
});
