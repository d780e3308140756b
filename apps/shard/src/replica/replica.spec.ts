import { Status } from '@nearcast/platform';
import { encodeStruct, type JsonObject, NO_BYTES } from '@nearcast/proto';
import type { PointWrite, ScrollRequest, TermQuery } from '@nearcast/proto/internal';
import { StoreWriteError } from '@nearcast/store';
import { ANY_QUERY } from '../simulation/mortals';
import { RECORDS } from '../state/layout';
import { catalog, point, rowsOf } from '../testing/bench';
import { LoneShard } from '../testing/lone-shard';
import { count, countValues, scroll } from './listings';
import { get, sample } from './reads';
import { getTextStatistics, rank, search } from './searches';
import { describe as describeShard, getTenant, listTenants } from './sizes';

const TEXT = { textFields: [{ path: 'text', language: 'english' }] };
const SPARSE = { name: 's', indices: [3], values: Float32Array.of(1) };
const RANKED = { k: 100, withPayload: false, withVector: true, withPlan: false };
const WORD: TermQuery = { ...RANKED, terms: { case: 'text', value: 'word' } };
const HOUR_MS = 3_600_000;

let shard: LoneShard;
afterEach(() => shard.close());

function points(prefix: string, length: number, payload: JsonObject, ttlSeconds?: number): PointWrite[] {
  return Array.from({ length }, (_, i) => ({
    ...point(`${prefix}${i}`, 1, payload),
    sparse: [SPARSE],
    ttlSeconds,
  }));
}

function page(tenant: string, choice: Partial<ScrollRequest> = {}) {
  const plain = { after: '', afterKey: NO_BYTES, limit: 100, withPayload: true, withVector: true };
  return scroll(shard.replica, { target: shard.target(tenant), ...plain, ...choice }, shard.call);
}

async function countOf(tenant: string, filter?: JsonObject) {
  const request = { target: shard.target(tenant), filter: filter && encodeStruct(filter) };
  return (await count(shard.replica, request, shard.call)).count;
}

/** How many points each kind of read finds. */
function everyRead(tenant: string, ids: string[]) {
  const { replica, call } = shard;
  const target = shard.target(tenant);
  const ranked = async (query: TermQuery) =>
    (await rank(replica, { target, queries: [query] }, call)).results[0]!.hits.length;
  return Promise.all([
    get(replica, { target, ids, withPayload: false, withVector: false }, call).then(
      (found) => found.points.length,
    ),
    countOf(tenant),
    countOf(tenant, { text: 'word' }),
    countValues(replica, { target, path: 'text', limit: 9 }, call).then(({ counts }) => counts[0] ?? 0),
    page(tenant).then((found) => found.points.length),
    page(tenant, { orderBy: { path: 'text', descending: true } }).then((found) => found.points.length),
    search(replica, { target, epoch: 0, queries: [ANY_QUERY] }, call).then(
      ({ results }) => results[0]!.hits.length,
    ),
    ranked(WORD),
    ranked({ ...RANKED, terms: { case: 'sparse', value: SPARSE } }),
    getTextStatistics(replica, { target, texts: ['word'] }, call).then(
      ({ statistics }) => statistics[0]!.documents,
    ),
    getTenant(replica, { target }, call).then((found) => found.tenant?.points ?? 0),
  ]).then((counts) => [...new Set(counts)]);
}

it('hides many points from every read the moment that they expire, before any is reclaimed', async () => {
  shard = await LoneShard.open(TEXT);
  const { replica, call, clock } = shard;
  const text = { text: 'word' };
  for (const tenant of ['', 'a'])
    await shard.upsert(tenant, [...points('m', 1200, text, 2), ...points('z', 3, text)]);
  await shard.upsert('b', points('m', 2, text, 2));
  const ids = ['m0', 'm1', 'z0', 'z1', 'z2'];

  clock.pass(1999);
  expect(await everyRead('b', ids)).toEqual([2]);
  expect((await page('b')).points).toMatchObject([{ remainingMs: 1, sparse: [SPARSE] }, {}]);
  clock.pass(1);
  const listed = await listTenants(replica, { target: shard.target(''), after: '', limit: 1 }, call);
  expect(listed).toMatchObject({ tenants: [{ name: 'a', points: 3 }], more: false });
  expect(await Promise.all(['', 'a', 'b', 'nobody'].map((tenant) => everyRead(tenant, ids)))).toEqual([
    [3],
    [3],
    [0],
    [0],
  ]);
  const described = await describeShard(
    replica,
    { ...shard.target(''), collections: [], recallTargets: [] },
    call,
  );
  expect(described.collections).toMatchObject([{ records: 3, tenants: 1, tenantRecords: 3 }]);
  expect(
    (await sample(replica, { target: shard.target(''), share: 1, seed: 1, after: '' }, call)).points,
  ).toHaveLength(3);
  expect(replica.machine.view.tallies.get(1)).toMatchObject({
    records: { points: 1203 },
    tenantRecords: 1205,
  });

  await replica.settle(call);
  expect(replica.machine.view.tallies.get(1)).toMatchObject({
    records: { points: 3 },
    tenants: 1,
    tenantRecords: 3,
  });
  expect(await Promise.all(['', 'a'].map((tenant) => everyRead(tenant, ids)))).toEqual([[3], [3]]);
});

it('counts the time that it was down, and brings nothing back when the wall clock is set back', async () => {
  shard = await LoneShard.open(TEXT);
  const ids = ['m0', 'n0'];
  await shard.upsert('a', [...points('m', 1, { text: 'word' }, 5), ...points('n', 1, { text: 'word' }, 60)]);
  shard.clock.jump(HOUR_MS);
  await shard.replica.time.keepUp(shard.call);
  expect(await everyRead('a', ids)).toEqual([2]);
  await shard.restart(() => shard.clock.pass(5000));
  expect(await everyRead('a', ids)).toEqual([1]);
  await shard.restart(() => shard.clock.jump(-HOUR_MS));
  expect(await everyRead('a', ids)).toEqual([1]);
  expect((await page('a')).points).toMatchObject([{ id: 'n0', remainingMs: 55_000 }]);
});

it.each([
  [
    'one that kept the time',
    [
      { timeMs: 2 * HOUR_MS, guess: true },
      { timeMs: 7000, guess: false },
    ],
  ],
  [
    'the middle guess',
    [
      { timeMs: 7000, guess: true },
      { timeMs: 6000, guess: true },
    ],
  ],
])('goes by %s when it leads after a restart with its wall clock ahead', async (_, otherEstimates) => {
  shard = await LoneShard.open();
  await shard.upsert('a', [...points('m', 1, {}, 5), ...points('n', 1, {}, 60)]);
  shard.otherEstimates = otherEstimates;
  await shard.restart(() => shard.clock.jump(HOUR_MS));
  await shard.replica.time.keepUp(shard.call);
  expect((await page('a')).points).toMatchObject([{ id: 'n0', remainingMs: 53_000 }]);
});

it('hides expired points while its disk refuses to log the time', async () => {
  shard = await LoneShard.open();
  await shard.upsert('a', [...points('m', 2, {}, 1), ...points('z', 1, {})]);
  const full = jest.spyOn(shard.log, 'write').mockRejectedValue(new StoreWriteError('no space left'));
  shard.clock.pass(1000);
  expect([await countOf('a'), shard.replica.machine.view.head.timeMs]).toEqual([1, 0]);
  full.mockRestore();
});

it("never shows half of a tenant's batch", async () => {
  shard = await LoneShard.open();
  const { replica, call } = shard;
  const batch = (round: number) => points('p', 600, { round });
  await shard.upsert('a', batch(0));
  const writer = { isDone: false };
  const writing = (async () => {
    for (let round = 1; round <= 5; round++) await shard.upsert('a', batch(round));
    writer.isDone = true;
  })();
  const target = shard.target('a');
  const ids = batch(0).map(({ id }) => id);
  const ways = [
    async () =>
      (await search(replica, { target, epoch: 0, queries: [{ ...ANY_QUERY, k: 600 }] }, call)).results[0]!
        .hits,
    async () => (await get(replica, { target, ids, withPayload: true, withVector: false }, call)).points,
  ];
  const readers = ways.map(async (read) => {
    do {
      const found = await read();
      expect([found.length, new Set(found.map(({ payload }) => String(payload))).size]).toEqual([600, 1]);
      await shard.clock.nextTurn();
    } while (!writer.isDone);
  });
  await Promise.all([writing, ...readers]);
});

it.each(['', 'a'])(
  'ends a deletion by filter in tenant "%s" while its points keep changing',
  async (tenant) => {
    shard = await LoneShard.open();
    await shard.upsert(tenant, [...points('p', 50, { old: true }), ...points('q', 50, { old: false })]);
    const writer = { isDone: false };
    const touch = async () => {
      for (let n = 0; !writer.isDone; n++) {
        const touched = shard.write(tenant, {
          case: 'update',
          value: { points: [point('p7', undefined, { n })] },
        });
        await touched.catch((error: unknown) => expect(error).toMatchObject({ code: Status.NOT_FOUND }));
      }
    };
    const touching = Promise.all([touch(), touch(), touch()]);
    const deleteOld = () =>
      shard.write(tenant, { case: 'deleteMatching', value: { filter: encodeStruct({ old: true }) } }, 'once');
    expect(await deleteOld()).toMatchObject({ deleted: 50 });
    writer.isDone = true;
    await touching;

    await shard.upsert(tenant, points('p', 1, { old: true }));
    expect([(await deleteOld()).deleted, await countOf(tenant)]).toEqual([50, 51]);
  },
);

it('ends the deletion of all spread points while others are added ahead of it', async () => {
  shard = await LoneShard.open();
  await shard.upsert('', points('a', 1100, {}));
  const writer = { isDone: false, added: 0 };
  const add = async () => {
    while (!writer.isDone) await shard.upsert('', [point(`b${String(writer.added++).padStart(9, '0')}`, 1)]);
  };
  const adding = Promise.all([add(), add(), add()]);
  const { deleted } = await shard.write('', { case: 'deleteAll', value: {} });
  writer.isDone = true;
  await adding;
  expect((await page('', { limit: 1 })).points[0]?.id ?? 'b').toMatch(/^b/);
  expect(deleted + (await countOf(''))).toBe(1100 + writer.added);
});

it('journals spread records only from their first filtered read on, and their index misses no write', async () => {
  shard = await LoneShard.open();
  const journal = () => rowsOf(shard.replica.machine, shard.replica.machine.view.layout.journals.range(1, 1));
  const write = (prefix: string) =>
    shard.upsert(
      '',
      points(prefix, 40, { n: 1 }).map((one) => ({ ...one, sparse: [] })),
    );
  await write('a');
  expect(await countOf('', { n: 1 })).toBe(40);
  await shard.restart();
  await write('b');
  expect(await journal()).toEqual([]);
  expect(await countOf('', { n: 1 })).toBe(80);
  await write('c');
  await shard.restart();
  await write('d');
  expect(await journal()).not.toEqual([]);
  expect(await countOf('', { n: 1 })).toBe(160);
});

it('gives ranked hits their vectors, and a plan if asked', async () => {
  shard = await LoneShard.open(TEXT);
  await shard.upsert('', [point('a', 7, { text: 'word' }), point('b', 8, { text: 'other' })]);
  const queries = [
    { ...WORD, withPlan: true },
    { ...WORD, withVector: false },
  ];
  expect(
    (await rank(shard.replica, { target: shard.target(''), queries }, shard.call)).results,
  ).toMatchObject([
    { hits: [{ id: 'a', vector: Float32Array.of(7) }], plan: { strategy: 'postings' } },
    { hits: [{ id: 'a', vector: new Float32Array(0) }], plan: undefined },
  ]);
});

it('refuses with a status what the index cannot answer', async () => {
  shard = await LoneShard.open(TEXT);
  const { replica, call } = shard;
  const target = shard.target('');
  await shard.upsert('', [point('a', 1, { n: 1 }), point('b', 1, { n: 2 })]);
  await expect(countValues(replica, { target, path: 'n', limit: 1 }, call)).rejects.toMatchObject({
    code: Status.RESOURCE_EXHAUSTED,
  });
  await replica.propose(catalog(2, [1], [0], TEXT), call);
  await getTextStatistics(replica, { target, texts: [] }, call);

  await replica.propose(catalog(3), call);
  await expect(getTextStatistics(replica, { target, texts: [] }, call)).rejects.toMatchObject({
    reason: 'stale',
  });
  await expect(countOf('', { text: { $text: 'word' } })).rejects.toMatchObject({
    code: Status.INVALID_ARGUMENT,
  });
});

it('has the router retry a filter on fields that it has yet to hear of, and a read whose index is closed', async () => {
  shard = await LoneShard.open();
  await shard.upsert('a', points('p', 2, { text: 'word' }));
  const filter = encodeStruct({ text: { $text: 'word' } });
  const ahead = { target: { ...shard.target('a'), revision: 2 }, filter };
  await expect(count(shard.replica, ahead, shard.call)).rejects.toMatchObject({ code: Status.UNAVAILABLE });
  await shard.engine.close();
  await expect(countOf('a', { text: 'word' })).rejects.toMatchObject({ code: Status.UNAVAILABLE });
});

it('lets no slow read put old settings back on an index, or load one of a dropped collection', async () => {
  shard = await LoneShard.open();
  const { replica, call } = shard;
  await shard.upsert('', points('p', 2, { text: 'word' }));
  const countAfter = (change: ReturnType<typeof catalog>) =>
    replica.read({ target: shard.target('') }, call, async () => {
      await replica.propose(change, call);
      await replica.machine.sweepAll();
      const partition = replica.machine.partitions.get({ collection: 1, part: RECORDS, tenant: '' });
      return partition.count(encodeStruct({ text: { $text: 'word' } }));
    });
  expect(await countAfter(catalog(2, [1], [0], TEXT))).toBe(2);
  await expect(countAfter(catalog(3, []))).rejects.toMatchObject({ reason: 'stale' });
  expect(shard.engine.stats().loadedPartitions).toBe(0);
});
