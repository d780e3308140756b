import sift from 'sift';
import { startServe, Status, type TestServer } from './testing';
import {
  allPages,
  asTenant,
  idsOf,
  invalid,
  newCollection,
  type Rpc,
  transports,
} from './testing/api-transports';

let server: TestServer;
beforeAll(async () => {
  server = await startServe({ shards: 3 }, { TZ: 'Asia/Kolkata' });
});

const TAGS = [undefined, null, [], ['red'], 'red', ['red', 'blue', 'red'], 'blue', [null], ''];
/** One instant an hour, each written with another offset, so that the texts sort otherwise than the instants. */
const dateOf = (n: number) => {
  const hours = n % 2 === 0 ? 11 : -11;
  const local = new Date(Date.UTC(2024, 0, 1, n + hours)).toISOString().slice(0, 19);
  return `${local}${hours > 0 ? '+' : '-'}11:00`;
};
/** Enough for every shard to build its indexes. */
const POINTS = Array.from({ length: 270 }, (_, n) => ({
  id: `p${String(n).padStart(3, '0')}`,
  vector: [n, 0],
  payload: JSON.parse(
    JSON.stringify({
      n,
      tags: TAGS[n % TAGS.length],
      shop: { open: n % 2 === 0, rank: (n * 7) % 10 },
      title: n % 3 === 0 ? 'Running foxes' : 'foxes',
      at: dateOf(n),
    }),
  ),
}));
const INDEXES = Object.entries({
  n: 'number',
  tags: 'keyword',
  'shop.open': 'boolean',
  title: 'keyword',
}).map(([path, type]) => ({ path, type }));
const FILTERS = [
  { n: { $gt: 10, $lte: 20 } },
  { tags: null },
  { tags: { $exists: false } },
  { tags: { $size: 0 } },
  { tags: { $in: [] } },
  { tags: { $nin: [] } },
  { tags: { $all: ['red', 'blue'] }, 'shop.open': false },
  { $or: [{ n: 0 }, { tags: '' }] },
  { title: { $eq: 'foxes' } },
];

const idsWhere = (test: (payload: any) => boolean) => idsOf(POINTS.filter(({ payload }) => test(payload)));

/** What Count, Scroll and Search make of a filter. The points lie along a line in the order of their ids. */
async function expectMatches(call: Rpc, filter: object, ids = idsWhere(sift(filter))): Promise<void> {
  const [{ count }, pages, { hits }] = await Promise.all([
    call('Count', { filter }),
    allPages(call, 'Scroll', { filter, limit: 150, with_payload: false }),
    call('Search', { filter, vector: [-1, 0], k: 5 }),
  ]);
  expect({
    filter,
    count,
    scrolled: idsOf(pages.flatMap((page) => page.points)),
    found: idsOf(hits),
  }).toEqual({
    filter,
    count: ids.length,
    scrolled: ids,
    found: ids.slice(0, 5),
  });
}

/** The transport and the kind of tenant do not bear on each other, so two pairs cover both. */
const CASES = transports(() => server).map(([transport, rpc], at) => ({
  transport,
  rpc,
  tenant: ['alice', ''][at]!,
}));

describe.each(CASES)('over $transport, for the tenant "$tenant"', ({ rpc, tenant }) => {
  async function filled(settings: object = {}) {
    const collection = await newCollection(rpc, { multi_tenant: tenant !== '', ...settings });
    const call = tenant === '' ? collection : asTenant(collection, tenant);
    await call('Upsert', { points: POINTS });
    return { call, collection };
  }

  it('filters as MongoDB does before, while and after indexes are added and dropped', async () => {
    const { call, collection } = await filled();
    const check = () => Promise.all(FILTERS.map((filter) => expectMatches(call, filter)));
    const change = (settings: Record<string, unknown>) =>
      Promise.all([
        collection('UpdateCollection', settings),
        call('Upsert', { points: POINTS.slice(0, 9) }),
        check(),
      ]);
    const worded = { title: { $text: 'fox runs' } };
    await expect(call('Count', { filter: worded })).rejects.toMatchObject(invalid('text_fields'));

    await change({ payload_indexes: INDEXES, text_fields: [{ path: 'title' }] });
    await collection('OptimizeCollection');
    await check();
    await expectMatches(
      call,
      worded,
      idsWhere(({ n }) => n % 3 === 0),
    );

    await change({ drop_payload_indexes: INDEXES.map(({ path }) => path), drop_text_fields: ['title'] });
    await expect(call('Count', { filter: worded })).rejects.toMatchObject(invalid('text_fields'));
  });

  it('compares and orders the dates of an indexed field as instants', async () => {
    const { call } = await filled({ payload_indexes: [{ path: 'at', type: 'datetime' }] });
    const filter = { at: { $gte: '2024-01-01T03:00:00Z', $lt: '2024-01-01T09:00:00+02:00' } };
    await expectMatches(
      call,
      filter,
      idsWhere(({ n }) => n >= 3 && n < 7),
    );
    const { points } = await call('Scroll', { order_by: { path: 'at', descending: true }, limit: 20 });
    expect(idsOf(points)).toEqual(idsOf(POINTS).toReversed().slice(0, 20));
  });

  it('scrolls in the order of a field with ties by id, in full pages, and counts by value', async () => {
    const { call } = await filled();
    const filter = { n: { $lt: 250 } };
    for (const sign of [1, -1]) {
      const order_by = { path: 'shop.rank', descending: sign < 0 };
      const pages = await allPages(call, 'Scroll', { filter, order_by, limit: 60, with_vector: true });
      expect(pages.map((page) => page.points.length)).toEqual([60, 60, 60, 60, 10]);
      expect(pages.flatMap((page) => page.points)).toMatchObject(
        POINTS.slice(0, 250).sort((a, b) => sign * (a.payload.shop.rank - b.payload.shop.rank)),
      );
    }
    expect(await call('CountValues', { path: 'tags', limit: 3 })).toEqual({
      values: [
        { value: 'red', count: 90 },
        { value: null, count: 60 },
        { value: 'blue', count: 60 },
      ],
      distinct_count: 4,
    });
    expect((await call('CountValues', { path: 'shop.open', filter: { n: { $lt: 3 } } })).values).toEqual([
      { value: true, count: 2 },
      { value: false, count: 1 },
    ]);
  });

  it('deletes what a filter matches, once, and nothing for one that is empty or wrong', async () => {
    const { call } = await filled();
    for (const selector of [
      { filter: {} },
      { filter: { $and: [{}] } },
      { filter: { $or: [{ n: 1 }, {}] } },
      { filter: {}, all: true },
      { filter: { n: 1 }, ids: ['p001'] },
    ]) {
      await expect(call('Delete', selector)).rejects.toMatchObject(invalid('nothing was deleted'));
    }
    for (const [filter, message] of [
      [{ n: { $gtt: 1 } }, /^filter\.n\.\$gtt: unknown operator/],
      [{ $and: [] }, /^filter\.\$and/],
      [{ $or: Array(1025).fill({ n: 1 }) }, '1,024 conditions'],
    ] as const) {
      for (const name of ['Delete', 'Count', 'Scroll']) {
        await expect(call(name, { filter })).rejects.toMatchObject(invalid(message));
      }
    }
    expect(await call('Count', { filter: {} })).toEqual({ count: POINTS.length });

    const request = { filter: { n: { $gte: 5 } }, request_id: 'once' };
    expect(await call('Delete', request)).toEqual({ deleted: POINTS.length - 5 });
    await call('Upsert', { points: [POINTS[9]] });
    expect(await call('Delete', request)).toEqual({ deleted: POINTS.length - 5 });
    await expect(call('Delete', { ...request, filter: { n: 9 } })).rejects.toMatchObject(
      invalid('request_id'),
    );
    await expectMatches(
      call,
      {},
      idsWhere(({ n }) => n < 5 || n === 9),
    );
  });

  it('takes a list of 100,000 values, and no longer one', async () => {
    const { call } = await filled();
    const evens = Array.from({ length: 100_000 }, (_, at) => 2 * at);
    expect(await call('Count', { filter: { n: { $in: evens } } })).toEqual({ count: POINTS.length / 2 });
    await expect(call('Count', { filter: { n: { $in: [...evens, 1] } } })).rejects.toMatchObject(
      invalid('100,000'),
    );
  });

  it('loses no concurrent patch, and lets one write win in every index', async () => {
    const { call } = await filled({ payload_indexes: INDEXES });
    const patch = (payload: object, rest: object = {}) => ({ id: 'p000', payload, ...rest });
    const keys = Array.from({ length: 12 }, (_, at) => `key${at}`);
    await Promise.all(keys.map((key) => call('Update', { points: [patch({ shop: { [key]: 1 } })] })));
    await expectMatches(call, { shop: Object.fromEntries(keys.map((key) => [key, 1])) }, ['p000']);

    const { versions } = await call('Update', { points: [patch({ n: -1 }), patch({ n: -2 })] });
    await expectMatches(call, { n: { $in: [0, -1] } }, []);
    await expectMatches(call, { n: -2 }, ['p000']);

    const codes = await Promise.all(
      keys.map((tags) =>
        call('Update', { points: [patch({ tags }, { if_version: versions[1] })] }).then(
          () => Status.OK,
          (error: unknown) => (error as any).code,
        ),
      ),
    );
    expect(codes.filter((code) => code !== Status.ABORTED)).toEqual([Status.OK]);
    const { values } = await call('CountValues', { path: 'tags', filter: { tags: { $in: keys } } });
    expect(values).toEqual([{ value: keys[codes.indexOf(Status.OK)], count: 1 }]);
  });
});
