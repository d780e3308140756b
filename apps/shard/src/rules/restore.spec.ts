import { Call, Status } from '@nearcast/platform';
import { decodeStruct, encodeStruct } from '@nearcast/proto';
import type { ObeyRequest, Point, Quota } from '@nearcast/proto/internal';
import { Random } from '@nearcast/raft/simulation';
import type { ShardMachine } from '../replica/shard-machine';
import { obey } from '../restores/obey';
import { DealtCells, targetOf } from '../simulation/collection';
import { COPIES, RECORDS } from '../state/layout';
import { Recount } from '../state/recount';
import { Bench, catalog, feed, type Kind, point, request, rowsOf } from '../testing/bench';
import { LoneShard } from '../testing/lone-shard';

type Order = NonNullable<ObeyRequest['order']>;

const saved = (id: string, version: number, remainingMs = 0, text = 'saved'): Point => ({
  id,
  version,
  payload: encodeStruct({ text }),
  vector: Float32Array.of(1),
  sparse: [],
  remainingMs,
});
const pieces = (tenant: string, points: Point[], quota?: Quota) => ({
  pieces: [{ tenant, points, edges: [], quota }],
});
const stage = (points: Point[], quota?: Quota): Order => ({
  case: 'stage',
  value: pieces('a', points, quota),
});
const adopt = (overwrite: boolean): Order => ({ case: 'adopt', value: { overwrite } });
const ABANDON: Order = { case: 'abandon', value: true };

const entry = (restore: number, order: Order, tenant = 'a'): Kind => ({
  case: 'restore',
  value: { request: { target: targetOf(0, 1, tenant), restore, order }, assignments: [] },
});

let requests = 0;
const put = (tenant: string, ...ids: string[]) =>
  request(`r${requests++}`, { case: 'upsert', value: { points: ids.map((id) => point(id, 0)) } }, { tenant });

async function versionsIn(machine: ShardMachine, tenant: string) {
  const part = tenant === '' ? RECORDS : (await machine.view.tenants.get({ collection: 1, tenant })).part;
  const rows = part === 0 ? [] : await machine.table({ collection: 1, part }).page('', { rows: 10_000 });
  return Object.fromEntries(rows.map(({ id, stored }) => [id, stored.version]));
}

/** The totals are those of the rows, and no part is left that no tenant has. */
async function expectSound(machine: ShardMachine, tenants: string[]) {
  await machine.sweepAll();
  const { layout, specs, tallies, head } = machine.view;
  const recount = new Recount({ reader: machine.state.store, layout, shard: 0 }, specs.get(1)!, new Call());
  expect(await recount.run(tallies.get(1)!)).toEqual(tallies.get(1));
  const owned = await Promise.all(
    tenants.map((tenant) => machine.view.tenants.get({ collection: 1, tenant })),
  );
  for (let part = RECORDS + 1; part <= head.lastPart; part++) {
    if (owned.some((record) => record.part === part)) continue;
    expect(await rowsOf(machine, layout.contents(1, part).range())).toEqual([]);
  }
}

describe('the log entries of a restore', () => {
  let bench: Bench;
  let machine: ShardMachine;
  beforeAll(async () => (bench = await Bench.open()));
  afterAll(() => bench.close());
  beforeEach(async () => {
    machine = await bench.machine();
    await feed(machine, [catalog(1)]);
  });

  it.each([1, 2, 3])('replace a tenant once, however often and late they come, for seed %i', async (seed) => {
    const random = new Random(seed);
    const sent: Kind[] = [];
    const log: Kind[] = [];
    let model: Record<string, number> = {};
    let lastVersion = 0;
    const send = (kind: Kind) => {
      sent.push(kind);
      log.push(kind);
      if (random.chance(0.6)) log.push(random.pick(sent));
      if (random.chance(0.5)) return;
      const id = random.pick(['p', 'q', 'w']);
      log.push(put('a', id));
      model[id] = ++lastVersion;
    };
    for (let restore = 1; restore <= 12; restore++) {
      const points = ['p', 'q', 'r'].map((id) => saved(id, random.integer(1, 60), random.pick([0, 5000])));
      for (const one of points) {
        lastVersion = Math.max(lastVersion, one.version);
        send(entry(restore, stage([one])));
      }
      const last = random.pick([adopt(true), adopt(true), adopt(false), ABANDON]);
      if (last.case === 'adopt' && (last.value.overwrite || Object.keys(model).length === 0)) {
        model = Object.fromEntries(points.map(({ id, version }) => [id, version]));
      }
      send(entry(restore, last));
      while (log.length > 0) await feed(machine, log.splice(0, random.integer(1, 8)));
      expect(await versionsIn(machine, 'a')).toEqual(model);
      await expectSound(machine, ['a']);
    }
  });

  it('keep refusing a tenant that existed, even once it is deleted', async () => {
    const refused = { case: 'refused', value: expect.objectContaining({ code: Status.ALREADY_EXISTS }) };
    const deletion = request('d', { case: 'deleteTenant', value: {} }, { tenant: 'a' });
    await feed(machine, [entry(1, stage([saved('p', 9)])), put('a', 'w')]);
    const outcomes = await feed(machine, [entry(1, adopt(false)), deletion, entry(1, adopt(false))]);
    expect([outcomes[0], outcomes[2]]).toEqual([refused, refused]);
    expect(await versionsIn(machine, 'a')).toEqual({});
  });

  it('never empty a tenant for which nothing was staged', async () => {
    const outcomes = await feed(machine, [put('a', 'w'), entry(1, adopt(true))]);
    expect(outcomes[1]!.case).toBe('refused');
    expect(await versionsIn(machine, 'a')).toEqual({ w: 1 });
  });

  it('restore a tenant that had only a quota', async () => {
    const quota = { maxPoints: 1, maxBytes: 0 };
    await feed(machine, [put('a', 'w'), entry(1, stage([], quota)), entry(1, adopt(true))]);
    expect(await machine.view.tenants.get({ collection: 1, tenant: 'a' })).toMatchObject({ part: 0, quota });
    await expectSound(machine, ['a']);
  });

  it('let an adopted tenant expire by the time that it was staged', async () => {
    const reclaim: Kind = { case: 'reclaim', value: { collection: 1, spread: true } };
    await feed(machine, [{ timeMs: 1000, kind: entry(1, stage([saved('p', 3, 500), saved('q', 4, 900)])) }]);
    await feed(machine, [{ timeMs: 1600, kind: entry(1, adopt(true)) }, reclaim]);
    expect(await versionsIn(machine, 'a')).toEqual({ q: 4 });
  });

  it('fill a collection only while it is hidden', async () => {
    const fill = (id: string) => entry(1, { case: 'fill', value: pieces('a', [saved(id, 7)]) });
    const hiding = catalog(2);
    if (hiding.case === 'configure') hiding.value.update.changed[0]!.hidden = true;
    await feed(machine, [hiding, fill('p'), fill('p'), catalog(3), fill('q'), put('a', 'w')]);
    expect(await versionsIn(machine, 'a')).toEqual({ p: 7, w: 8 });
    await expectSound(machine, ['a']);
  });

  it('give a copy the contents of a record that came back with the same version', async () => {
    const deliver = (sequence: number, text: string): Kind => ({
      case: 'deliver',
      value: {
        address: targetOf(0).address,
        source: 1,
        rows: [{ sequence, collection: 1, point: saved('p', 5, 0, text) }],
      },
    });
    await feed(machine, [deliver(1, 'old'), deliver(2, 'new')]);
    const [copy] = await machine.table({ collection: 1, part: COPIES }).stored(['p']);
    expect(decodeStruct(copy!.payload!)).toEqual({ text: 'new' });
  });
});

describe('merging the spread tenant', () => {
  const ids = (from: number, to: number, step = 1) =>
    Array.from({ length: (to - from) / step }, (_, nth) => `p${1000 + from + nth * step}`);
  let shard: LoneShard;
  beforeEach(async () => (shard = await LoneShard.open()));
  afterEach(() => shard.close());

  const order = (value: Order) =>
    obey(
      shard.replica,
      new DealtCells(1),
      { target: shard.target(''), restore: 1, order: value },
      shard.call,
    );
  const upsert = (some: string[]) =>
    shard.upsert(
      '',
      some.map((id) => point(id, 0)),
    );

  it.each([true, false])('passes each id once, through a restart, with overwrite %s', async (overwrite) => {
    await upsert(ids(0, 900));
    const before = await versionsIn(shard.replica.machine, '');
    // Some have the very version that they replace.
    const points = ids(300, 1500, 2).map((id, nth) =>
      saved(id, nth % 2 === 0 ? (before[id] ?? 1) : 2000 + nth),
    );
    await order({ case: 'stage', value: pieces('', points) });
    expect(await versionsIn(shard.replica.machine, '')).toEqual(before);

    const merge: Order = { case: 'merge', value: { overwrite } };
    expect(await order(merge)).toEqual({ more: true });
    const { versions } = await upsert(['p1001', 'p1300']);
    await shard.restart();
    while ((await order(merge)).more);
    expect(await order(merge)).toEqual({ more: false });

    const restored = Object.fromEntries(points.map(({ id, version }) => [id, version]));
    const { machine } = shard.replica;
    expect(await versionsIn(machine, '')).toEqual({
      ...restored,
      ...(!overwrite && before),
      p1001: versions[0],
      p1300: versions[1],
    });
    expect(Math.min(...versions)).toBeGreaterThan(Math.max(...Object.values(restored)));
    const query = {
      vector: Float32Array.of(1),
      k: 2000,
      effort: { kind: 'exact' } as const,
      withVector: false,
      withPayload: false,
    };
    const [hits] = await machine.partitions.get({ collection: 1, part: COPIES, tenant: '' }).search([query]);
    expect(hits!.filter(({ score }) => score === 1)).toHaveLength(overwrite ? 599 : 300);
    await expectSound(machine, []);
  });
});
