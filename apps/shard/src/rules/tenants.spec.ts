import { GRAPH_POINTS } from '@nearcast/engine';
import { Call, Status } from '@nearcast/platform';
import { decodeStruct } from '@nearcast/proto';
import type { PointWrite, ShardCommand, WriteRequest } from '@nearcast/proto/internal';
import { Random } from '@nearcast/raft/simulation';
import { encodeKey, pages, prefixRange } from '@nearcast/store';
import type { ShardMachine } from '../replica/shard-machine';
import { isDue, liveSize } from '../state/expiry';
import { RECORDS } from '../state/layout';
import { Recount } from '../state/recount';
import { Bench, catalog, feed, type Kind, point, request, rowsOf } from '../testing/bench';
import { bytesIn, IDS, type ModelPoint, SETTINGS, TenantModel, TENANTS } from '../testing/tenant-model';

const RECLAIM: Kind = { case: 'reclaim', value: { collection: 1, spread: true } };
const many = (count: number, ttlSeconds?: number) =>
  Array.from({ length: count }, (_, i) => ({ ...point(`p${i}`, 0), ttlSeconds }));

let requests = 0;
const ask = (tenant: string, operation: WriteRequest['operation']) =>
  request(`r${requests++}`, operation, { tenant });
const put = (tenant: string, points: PointWrite[]) => ask(tenant, { case: 'upsert', value: { points } });

let bench: Bench;
beforeAll(async () => (bench = await Bench.open()));
afterAll(() => bench.close());
afterEach(() => jest.restoreAllMocks());

async function withCollection(settings = {}, group?: number) {
  const machine = await bench.machine(group);
  await feed(machine, [catalog(2, [1], [2], settings)]);
  return machine;
}

const tallyOf = ({ view }: ShardMachine) => view.tallies.get(1)!;

function recount(machine: ShardMachine) {
  const { layout, specs } = machine.view;
  return new Recount({ reader: bench.store, layout, shard: 0 }, specs.get(1)!, new Call()).run(
    tallyOf(machine),
  );
}

async function liveTenant(machine: ShardMachine, tenant: string) {
  const { head, tenants } = machine.view;
  const spread = { part: RECORDS, totals: tallyOf(machine).records, quota: undefined };
  const { part, totals, quota } = tenant === '' ? spread : await tenants.get({ collection: 1, tenant });
  const table = machine.table({ collection: 1, part });
  const points = new Map<string, ModelPoint>();
  for await (const piece of table.existing(IDS)) {
    for (const { id, stored, vector } of piece.filter((row) => !isDue(row.stored.expiresAtMs, head.timeMs))) {
      const { version, expiresAtMs } = stored;
      const sparse = Object.fromEntries(stored.sparse.map(({ name, values }) => [name, values[0]!]));
      points.set(id, {
        version,
        value: vector[0]!,
        payload: decodeStruct(stored.payload!),
        sparse,
        expiresAtMs,
      });
    }
  }
  return { points, size: await liveSize(table, totals, head.timeMs), quota };
}

/** Every key and value of the replica, its own notes included. */
async function bytesOf({ state }: ShardMachine) {
  const parts: Buffer[] = [];
  for (const keys of [state.rows, state.local]) {
    for await (const page of pages(bench.store, keys.range(), { rows: 4096 }))
      parts.push(...page.flatMap(({ key, value }) => [key, value]));
  }
  return Buffer.concat(parts).toString('latin1');
}

it.each([1, 2, 3])(
  'agrees with Maps however the log is cut, through sweeps and restarts, for seed %i',
  async (seed) => {
    const random = new Random(seed);
    const model = new TenantModel(random);
    const log = Array.from({ length: 250 }, () => model.next());
    expect(model.seen).toEqual(
      new Set([Status.ABORTED, Status.NOT_FOUND, Status.RESOURCE_EXHAUSTED, 'expiry']),
    );

    const results = await Promise.all(
      [8, 1000].map(async (longest) => {
        const group = 1000 * seed + longest;
        let machine = await withCollection(SETTINGS, group);
        for (const rest = [...log]; rest.length > 0;) {
          const run = rest.splice(0, longest > log.length ? longest : random.integer(1, longest));
          const entries = run.map(([entry]) => entry);
          expect(await feed(machine, entries)).toEqual(run.map(([, outcome]) => outcome));
          if (random.chance(0.2)) await machine.sweep();
          if (random.chance(0.1)) machine = await bench.machine(group);
          if (random.chance(0.1)) expect(await recount(machine)).toEqual(tallyOf(machine));
        }
        for (const tenant of TENANTS) {
          const points = model.points.get(tenant)!;
          const size = { points: points.size, bytes: bytesIn(points) };
          expect(await liveTenant(machine, tenant)).toEqual({
            points,
            size,
            quota: model.quotas.get(tenant),
          });
        }
        await feed(machine, [RECLAIM]);
        await machine.sweepAll();
        const whole = TENANTS.slice(1).map(
          (tenant) => [model.points.get(tenant)!.size, model.quotas.get(tenant)] as const,
        );
        expect(await recount(machine)).toEqual({
          ...tallyOf(machine),
          tenants: whole.filter(([size, quota]) => size > 0 || quota !== undefined).length,
          tenantRecords: whole.reduce((sum, [size]) => sum + size, 0),
        });
        return rowsOf(machine);
      }),
    );
    expect(results[1]).toEqual(results[0]);
  },
);

it('deletes a large tenant by one small write, and sweeps it without touching its namesake', async () => {
  const machine = await withCollection({}, 9000);
  await feed(machine, [put('other', many(2))]);
  const { checksums } = tallyOf(machine);
  await feed(machine, [put('a', many(2500))]);
  const write = jest.spyOn(bench.store, 'write');
  expect(await feed(machine, [ask('a', { case: 'deleteTenant', value: {} })])).toMatchObject([
    { value: { deleted: 2500 } },
  ]);
  expect(write.mock.calls.flat(2).length).toBeLessThan(12);
  expect(tallyOf(machine)).toMatchObject({ tenants: 1, tenantRecords: 2, checksums });

  await feed(machine, [put('a', [point('p', 1, {})])]);
  const restarted = await bench.machine(9000);
  while (await restarted.sweep());
  const { layout } = restarted.view;
  for (const keys of [
    layout.contents(1, 3),
    layout.journal({ collection: 1, part: 3 }),
    layout.large(1),
    layout.dropped,
  ])
    expect(await rowsOf(restarted, keys.range())).toEqual([]);
  expect(await liveTenant(restarted, 'a')).toMatchObject({ size: { points: 1 } });
  expect(await restarted.partitionAt({ shard: 0, collection: 1, part: 3 })).toBeUndefined();
  expect(await restarted.partitionAt({ shard: 0, collection: 1, part: 4 })).toBeDefined();
});

it('sweeps the rows of a snapshot that was broken off, and tells a purge that there was one', async () => {
  const [sender, machine] = [await withCollection(), await withCollection({}, 9002)];
  await feed(sender, [put('forgotten', many(2))]);
  while (await machine.sweep());
  const traces = async () =>
    (await rowsOf(machine, prefixRange(encodeKey(9002)))).filter((row) =>
      row.includes(Buffer.from('forgotten').toString('hex')),
    );
  const expectNoInstall = machine.watchInstalls();
  expectNoInstall();
  const snapshot = await sender.openSnapshot();
  async function* chunks() {
    yield* snapshot.chunks;
    await snapshot.close();
    throw new Error('broken off');
  }
  await expect(machine.installSnapshot(9, chunks())).rejects.toThrow('broken off');
  expect(await traces()).not.toEqual([]);
  expect(expectNoInstall).toThrow('being refilled');
  while (await machine.sweep());
  expect(await traces()).toEqual([]);
});

it('marks as large every tenant that the engine may give a graph', async () => {
  const machine = await withCollection();
  await feed(machine, [put('a', many(GRAPH_POINTS)), put('b', many(3))]);
  expect(await rowsOf(machine, machine.view.layout.large(1).range())).toHaveLength(1);
});

it('keeps no name, id or text of a deleted tenant, yet words a repeated refusal as the first', async () => {
  const machine = await withCollection({ tenantQuota: { maxPoints: 2, maxBytes: 0 } });
  const named = (requestId: string, ...points: PointWrite[]) =>
    request(requestId, { case: 'upsert', value: { points } }, { tenant: 'secret tenant' });
  const refusals = [named('secret 2', point('secret a', 1, {}, 9)), named('secret 3', ...many(2))];
  const [, ...first] = await feed(machine, [
    named('secret 1', { ...point('secret a', 1, { text: 'secret' }), ttlSeconds: 100 }),
    ...refusals,
  ]);
  expect(first).toMatchObject([
    { value: { message: 'points[0] ("secret a"): if_version is 9, but the point has version 1' } },
    { value: { message: expect.stringContaining('"secret tenant" has a quota of 2 points; it holds 1') } },
  ]);
  expect(await bytesOf(machine)).toContain('secret');

  await feed(machine, [ask('secret tenant', { case: 'deleteTenant', value: {} })]);
  await machine.sweepAll();
  expect(await feed(machine, refusals)).toEqual(first);
  expect(await bytesOf(machine)).not.toContain('secret');
});

it('reads for hundreds of small writes in a few round trips', async () => {
  const before = await withCollection({}, 9001);
  const writes = () => Array.from({ length: 300 }, (_, i) => put(`t${i}`, many(2)));
  await feed(before, writes());
  const machine = await bench.machine(9001);
  const reads = (['get', 'getMany', 'scan'] as const).map((method) => jest.spyOn(bench.store, method));
  await feed(machine, writes());
  expect(reads.flatMap((spy): unknown[] => spy.mock.calls).length).toBeLessThanOrEqual(4);
  expect(tallyOf(machine)).toMatchObject({ tenants: 300, tenantRecords: 600 });
});

it('reclaims in bounded steps, and sends for the copies of spread points', async () => {
  const machine = await withCollection();
  const tenants = Array.from({ length: 40 }, (_, i) => put(`t${i}`, many(i === 0 ? 600 : 1, 1)));
  const elsewhere = many(600, 1).map((one) => ({ ...one, vector: Float32Array.of(1) }));
  await feed(machine, [...tenants, put('', elsewhere), put('t0', [{ ...point('later', 0), ttlSeconds: 5 }])]);
  const step = async (timeMs: number, kind: ShardCommand['kind'] = RECLAIM) => {
    const [outcome] = await feed(machine, [{ timeMs, kind }]);
    expect(await recount(machine)).toEqual(tallyOf(machine));
    return [outcome!.case, tallyOf(machine).records.points, tallyOf(machine).tenantRecords];
  };
  expect(await step(999)).toEqual(['done', 600, 640]);
  expect(await step(1000, { case: 'reclaim', value: { collection: 1, spread: false } })).toEqual([
    'again',
    600,
    128,
  ]);
  expect(await step(1000)).toEqual(['again', 88, 9]);
  expect(await step(1000)).toEqual(['done', 0, 1]);
  expect([machine.outbox.size, [...machine.view.expiring]]).toEqual([1200, [[1, 5000]]]);
  expect(await step(5000)).toEqual(['done', 0, 0]);
  expect(machine.view.expiring.size).toBe(0);
});

it("gives a copy what was left of its life, on its own shard's time, and keeps it for its home to retire", async () => {
  const machine = await withCollection();
  const deliver = (sequence: number, version: number): Kind => {
    const copy = { id: 'a', version, vector: Float32Array.of(1), sparse: [], remainingMs: 300 };
    const rows = [{ sequence, collection: 1, point: copy }];
    return { case: 'deliver', value: { address: { clusterId: '', shard: 0 }, source: 1, rows } };
  };
  await feed(machine, [{ timeMs: 70_000, kind: deliver(1, 5) }]);
  expect(machine.view.expiring.get(1)).toBe(70_300);
  await feed(machine, [{ timeMs: 70_300, kind: RECLAIM }]);
  expect([machine.view.expiring.size, await recount(machine)]).toEqual([
    0,
    { ...tallyOf(machine), copies: 1 },
  ]);
  await feed(machine, [deliver(2, 0)]);
  expect(tallyOf(machine)).toMatchObject({ copies: 0, checksums: new Array(64).fill(0) });
});

it('stores a point of dimension 0 in one row, with no copy', async () => {
  const machine = await withCollection({ dimension: 0 });
  const update = ask('', { case: 'update', value: { points: [point('p', undefined, { b: 2 })] } });
  await feed(machine, [put('', [point('p', undefined, { a: 1 })]), update]);
  expect((await liveTenant(machine, '')).points.get('p')).toMatchObject({ payload: { a: 1, b: 2 } });
  expect(await rowsOf(machine, machine.view.layout.contents(1).range())).toHaveLength(1);
  expect([machine.outbox.size, await recount(machine)]).toEqual([0, { ...tallyOf(machine), copies: 0 }]);
});

it('refuses updates that add up to more sparse vectors than a point may have', async () => {
  const machine = await withCollection();
  const withSparse = (from: number) => ({
    ...point('p', 1),
    sparse: Array.from({ length: 9 }, (_, i) => ({
      name: `s${from + i}`,
      indices: [1],
      values: Float32Array.of(1),
    })),
  });
  const update = ask('a', { case: 'update', value: { points: [withSparse(9)] } });
  expect((await feed(machine, [put('a', [withSparse(0)]), update]))[1]).toMatchObject({
    value: { code: Status.INVALID_ARGUMENT, message: expect.stringContaining('18 sparse vectors') },
  });
});

it.each([
  ['a vector', [2, 'v', 'p0']],
  ['an expiry', [2, 'x', 9000, 'p0']],
  ["a tenant's place in the schedule", ['due', 9000, 2]],
])('finds by a recount that %s is lost', async (_, parts) => {
  const machine = await withCollection();
  await feed(machine, [put('a', [{ ...point('p0', 1), ttlSeconds: 9 }])]);
  const key = Buffer.concat([machine.view.layout.contents(1).prefix, encodeKey(...parts)]);
  await bench.store.write([{ key, value: undefined }]);
  expect((await recount(machine)).checksums).not.toEqual(tallyOf(machine).checksums);
});
