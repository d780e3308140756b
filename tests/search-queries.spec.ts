import { seededRandom, startServe, Status, type TestServer } from './testing';
import { failure, idsOf, newCollection, type Rpc, transports } from './testing/api-transports';

let server: TestServer;
let single: TestServer;
beforeAll(async () => {
  [server, single] = await Promise.all([startServe({ shards: 4 }), startServe()]);
});

const TEXT = { text_fields: [{ path: 'text' }] };
const scored = ({ hits }: any) => hits.map(({ id, score }: any) => [id, score]);
const closeTo = (expected: Record<string, number>) =>
  Object.entries(expected).map(([id, score]) => [id, expect.closeTo(score, 6)]);
const texts = (byId: Record<string, string>) =>
  Object.entries(byId).map(([id, text]) => ({ id, payload: { text } }));

/** Ranked by vector a, b, c, d; by text c, b; by sparse d, a. */
const LIBRARY = [
  { id: 'a', vector: [0, 0], payload: { text: 'plain stone', at: '2026-01-01T00:00:00Z' } },
  { id: 'b', vector: [1, 0], payload: { text: 'green tea with lemon', at: '2026-01-03T00:00:00Z' } },
  { id: 'c', vector: [3, 0], payload: { text: 'tea', at: '2026-01-04T00:00:00Z' } },
  { id: 'd', vector: [7, 0], payload: { text: 'coffee' } },
];
const TAGS = [
  { indices: [9, 1], values: [1, 4] },
  { indices: [5], values: [1] },
  { indices: [1], values: [2] },
  { indices: [9], values: [2] },
];
const BY_SPARSE = { sparse: { tags: { indices: [9], values: [3] } } };

describe.each(transports(() => server))('over %s', (transport, rpc) => {
  const dense = (...vectors: number[][]) =>
    transport === 'REST' ? vectors : vectors.map((vector) => ({ vector }));
  let library: Rpc;
  beforeAll(async () => {
    library = await newCollection(rpc, TEXT);
    await library('Upsert', {
      points: LIBRARY.map((point, at) => ({ ...point, sparse: { tags: TAGS[at] } })),
    });
  });

  it('merges several tenants and $shared into one ranking', async () => {
    const call = await newCollection(rpc, { multi_tenant: true });
    const held = {
      bob: { same: 1, b: 4 },
      alice: { same: 1, a: 2 },
      $shared: { same: 1, s: 3 },
      eve: { e: 0 },
    };
    for (const [tenant, points] of Object.entries(held)) {
      await call('Upsert', {
        tenant,
        points: Object.entries(points).map(([id, x]) => ({ id, vector: [x, 0] })),
      });
    }
    const search = async (tenants: string[], more = {}) => {
      const { hits, stats } = await call('Search', { tenants, vector: [0, 0], ...more });
      return [stats.shards_queried, ...hits.map(({ tenant, id }: any) => `${tenant}/${id}`)];
    };
    const everyone = ['bob', 'alice', '$shared', 'nobody', 'bob'];
    expect(await search(everyone)).toEqual([
      4,
      '$shared/same',
      'alice/same',
      'bob/same',
      'alice/a',
      '$shared/s',
      'bob/b',
    ]);
    expect(await search(everyone, { k: 2, offset: 2 })).toEqual([4, 'bob/same', 'alice/a']);
    expect(await search(['alice', 'alice'])).toEqual([1, 'alice/same', 'alice/a']);
    expect(await search(['$shared'])).toEqual([4, '$shared/same', '$shared/s']);
    expect(await search(['nobody'])).toEqual([1]);
    for (const [tenants, message] of [
      [[], 'tenants is required'],
      [['alice', ''], 'tenants has an empty name'],
      [Array.from({ length: 101 }, String), 'tenants has 101 entries, but the limit is 100'],
    ] as const) {
      await expect(search([...tenants])).rejects.toMatchObject(failure(Status.INVALID_ARGUMENT, message));
    }
  });

  it('ranks by a text, or by a sparse vector, with a filter and with vectors', async () => {
    expect(idsOf((await library('Search', { text: 'Teas' })).hits)).toEqual(['c', 'b']);
    expect((await library('Search', { text: '?!' })).hits).toEqual([]);
    expect(scored(await library('Search', BY_SPARSE))).toEqual(closeTo({ d: 6, a: 3 }));
    const filter = { at: { $exists: true } };
    expect((await library('Search', { ...BY_SPARSE, filter, with_vector: true })).hits).toMatchObject([
      { id: 'a', distance: -3, vector: [0, 0], payload: LIBRARY[0]!.payload },
    ]);
  });

  it('finds Chinese, Japanese and accented words, and returns the text unchanged', async () => {
    const call = await newCollection(rpc, { dimension: 0, ...TEXT });
    const stored = {
      zh: '我们在北京学习数据库',
      ja: '東京でラーメンを食べた',
      fr: 'Un CAFÉ à Zürich',
      mixed: '用Python写代码',
    };
    await call('Upsert', { points: texts(stored) });
    for (const [text, id] of Object.entries({
      北京: 'zh',
      ラーメン: 'ja',
      cafe: 'fr',
      ZURICH: 'fr',
      python: 'mixed',
    })) {
      expect((await call('Search', { text })).hits).toMatchObject([
        { id, payload: { text: (stored as any)[id] } },
      ]);
    }
  });

  it('fuses dense, text and sparse rankings, with weights in that order', async () => {
    const hybrid = { vector: [0, 0], text: 'tea', ...BY_SPARSE };
    const fused = await library('Search', { ...hybrid, with_vector: true });
    expect(scored(fused)).toEqual(
      closeTo({ a: 1 / 61 + 1 / 62, c: 1 / 63 + 1 / 61, b: 2 / 62, d: 1 / 64 + 1 / 61 }),
    );
    expect(fused.hits).toMatchObject([0, 2, 1, 3].map((at) => LIBRARY[at]));
    const fusion = { k: 0, weights: [12, 2, 20] };
    expect(scored(await library('Search', { ...hybrid, fusion, offset: 1, min_score: 7 }))).toEqual(
      closeTo({ a: 22, b: 7 }),
    );
  });

  it.each([
    ['average', { a: 0.5625, d: 0.5625, b: (0.5 + 1 / 7) / 2, c: 0.225 }],
    ['maximum', { a: 1, d: 1, b: 0.5, c: 0.25 }],
    ['weighted', { a: 0.7375, d: 0.7375, b: 0.3 * (0.5 + 1 / 7) + 0.25, c: 0.31 }],
    ['relative_score', { a: 1, d: 1, b: (0.375 + 1 / 56) / 0.875, c: 0.2 / 0.875 }],
  ])('fuses two dense queries by %s', async (strategy, expected) => {
    const fusion = transport === 'REST' ? strategy : { strategy };
    expect(scored(await library('Search', { vectors: dense([0, 0], [7, 0]), fusion }))).toEqual(
      closeTo(expected),
    );
  });

  it('gives an empty payload for a point written without one, however it is read', async () => {
    const call = await newCollection(rpc);
    await call('Upsert', { points: [{ id: 'bare', vector: [0, 0] }] });
    const found = await Promise.all([
      call('Get', { ids: ['bare'] }),
      call('Scroll'),
      call('Search', { vector: [0, 0] }),
      call('Search', { vectors: dense([0, 0], [1, 0]) }),
    ]);
    expect(found.map(({ points, hits }) => (points ?? hits)[0].payload)).toEqual([{}, {}, {}, {}]);
  });

  it('lets newer points win', async () => {
    const decay = { path: 'at', half_life_seconds: 43_200, origin: '2026-01-04T00:00:00Z' };
    expect(scored(await library('Search', { vector: [0, 0], decay }))).toEqual(
      closeTo({ c: 0.25, b: 0.125, d: 0.125, a: 1 / 64 }),
    );
    const { hits } = await library('Search', {
      vector: [0, 0],
      text: 'stone',
      decay,
      k: 1,
      with_payload: false,
    });
    expect([scored({ hits }), hits[0].payload]).toEqual([closeTo({ c: 1 / 63 }), undefined]);
  });

  it('reads a date in each of its forms', async () => {
    const call = await newCollection(rpc);
    const dates = {
      offset: '2026-01-03T05:00:00+05:00',
      number: Date.UTC(2026, 0, 2),
      several: ['2026-01-01', '2025-01-01', null],
      wrong: 'soon',
    };
    const points = Object.entries(dates).map(([id, at]) => ({
      id,
      vector: [0, 0],
      payload: { seen: { at } },
    }));
    await call('Upsert', { points });
    const decay = { path: 'seen.at', half_life_seconds: 86_400, origin: '2026-01-04' };
    const found = await call('Search', { vector: [0, 0], decay });
    expect(scored(found)).toEqual(closeTo({ wrong: 1, offset: 0.5, number: 0.25, several: 0.125 }));
    expect(found.hits[1].payload).toEqual(points[0]!.payload);
  });

  it.each([
    ['hamming', { same: 1, subset: 1 / 3, none: 1 / 5, other: 1 / 7 }],
    ['jaccard', { same: 1, subset: 0.5, none: 0, other: 0 }],
  ])('searches bits under %s', async (metric, expected) => {
    const call = await newCollection(rpc, { dimension: 8, metric });
    const bits = (byte: number) => Buffer.of(byte).toString('base64');
    const stored = { same: 0xf0, subset: 0xc0, none: 0, other: 0x03 };
    await call('Upsert', { points: Object.entries(stored).map(([id, byte]) => ({ id, bits: bits(byte) })) });
    const vector = [1, 1, 1, 1, 0, 0, 0, 0];
    for (const query of [{ vector }, { bits: bits(0xf0) }, { vectors: [{ bits: bits(0xf0) }] }]) {
      const found = await call('Search', { ...query, with_vector: true });
      expect(scored(found)).toEqual(closeTo(expected));
      expect(found.hits[0]).toMatchObject({ vector, bits: bits(0xf0), distance: 0 });
    }
  });

  it('explains each ranking', async () => {
    const request = { vector: [0, 0], text: 'tea', filter: { at: { $exists: true } } };
    const [{ plan, hits }, silent] = [
      await library('Search', { ...request, explain: true }),
      await library('Search', request),
    ];
    expect([silent.hits, silent.plan]).toEqual([hits, undefined]);
    const fromEach = (reason: RegExp, strategy: string) =>
      [0, 1, 2, 3].map((shard) => ({
        shard,
        reason: expect.stringMatching(reason),
        round: 1,
        answered: true,
        strategy,
      }));
    expect(plan).toMatchObject({
      passes: 1,
      rankings: [
        { query: 'vector', depth: 100, hits: 3, shards: fromEach(/no_cells/i, 'scan') },
        { query: 'text', depth: 100, hits: 2, shards: fromEach(/records/i, 'postings') },
      ],
    });
    const total = (field: string) =>
      plan.rankings[0].shards.reduce((sum: number, own: any) => sum + Number(own[field]), 0);
    expect([total('points'), total('matches'), total('hits')]).toEqual([4, 3, 3]);
    expect(plan.total_ms).toBeGreaterThan(plan.shards_ms);
  });

  it('answers a batch of unlike searches as it answers each alone', async () => {
    const searches = [
      { text: 'tea' },
      { vector: [3, 0], k: 2 },
      { text: 'coffee', vector: [0, 0], with_vector: true },
      { text: 'stone', vectors: dense([1, 0], [2, 0]), consistency: 'eventual' },
      { ...BY_SPARSE, text: 'lemon', filter: { text: { $ne: 'coffee' } } },
    ];
    const alone = await Promise.all(searches.map((search) => library('Search', search)));
    expect((await library('SearchBatch', { searches })).results).toEqual(alone);
  });

  it.each<[object, string]>([
    [{}, 'there is nothing to match'],
    [{ vectors: [{ vector: [1, 1] }, { vector: [1] }] }, 'vectors[1]: vector has 1 values'],
    [{ vectors: Array(32).fill({ vector: [1, 1] }), text: 'a' }, 'hold 33 queries, but the limit is 32'],
    [{ bits: 'AA==' }, 'bits is for hamming and jaccard'],
    [{ text: 'a'.repeat(20_000) }, 'text has 20000 characters'],
    [{ sparse: { s: { indices: [1, 1], values: [1, 2] } } }, 'has 1 twice'],
    [{ text: 'a', filter: { a: { $gtt: 1 } } }, '$gtt'],
    [{ text: 'a', vector: [1, 1], fusion: { weights: [1] } }, 'needs one for each of: vector, text'],
    [{ text: 'a', vector: [1, 1], fusion: { weights: [1, -1] } }, 'fusion.weights[1] is -1'],
    [{ text: 'a', vector: [1, 1], fusion: { weights: [0, 0] } }, 'fusion.weights are all 0'],
    [{ text: 'a', fusion: { strategy: 'maximum', k: 1 } }, 'fusion.k goes with rrf'],
    [{ text: 'a', fusion: { strategy: 'weighted', hit_weight: 0 } }, 'are all 0'],
    [{ text: 'a', fusion: { depth: 9 } }, 'fusion.depth is 9, but must be from 10 to 10000'],
    [{ text: 'a', decay: { half_life_seconds: 1 } }, 'decay.path'],
    [{ text: 'a', decay: { path: 'at' } }, 'decay.half_life_seconds is 0'],
    [{ text: 'a', decay: { path: 'at', half_life_seconds: 1, origin: 'soon' } }, 'decay.origin is "soon"'],
  ])('refuses bad search %#', async (request, message) => {
    await expect(library('Search', { ...request })).rejects.toMatchObject(
      failure(Status.INVALID_ARGUMENT, message),
    );
  });

  it('refuses a query of a kind that the collection does not have, and too many candidates', async () => {
    const call = await newCollection(rpc, { dimension: 0, multi_tenant: true });
    const tenants = Array.from({ length: 60 }, (_, at) => `t${at}`);
    const sparse = { one: BY_SPARSE.sparse.tags, two: BY_SPARSE.sparse.tags };
    for (const [request, message] of [
      [{ vector: [1] }, 'has dimension 0'],
      [{ text: 'tea' }, 'has no text_fields'],
      [{ sparse, k: 10_000 }, 'limit of 1000000 candidates'],
    ] as const) {
      await expect(call('Search', { tenants, ...request })).rejects.toMatchObject(
        failure(Status.INVALID_ARGUMENT, message),
      );
    }
  });
});

const grpcOf = (target: () => TestServer): Rpc => transports(target)[0]![1];

it('scores a text alike on 1 and 4 shards, whatever other tenants hold and whatever was deleted', async () => {
  const random = seededRandom(2);
  const words = (count: number) =>
    Array.from({ length: count }, () => `w${Math.floor(60 * random() ** 3)}`).join(' ');
  const documents = (prefix: string) =>
    texts(
      Object.fromEntries(Array.from({ length: 300 }, (_, at) => [`${prefix}${at}`, words(3 + (at % 20))])),
    );
  const [kept, doomed] = [documents('kept'), documents('doomed')];
  const searches = Array.from({ length: 20 }, () => ({ text: words(3), k: 25 }));

  const fresh = await newCollection(
    grpcOf(() => single),
    { dimension: 0, ...TEXT },
  );
  await fresh('Upsert', { points: kept });
  const expected = (await fresh('SearchBatch', { searches })).results.map(scored);
  expect(expected.flat().length).toBeGreaterThan(400);

  const busy = await newCollection(
    grpcOf(() => server),
    { dimension: 0, multi_tenant: true, ...TEXT },
  );
  await busy('Upsert', { tenant: 'other', points: documents('kept') });
  for (const tenant of ['$shared', 'alice']) {
    await busy('Upsert', { tenant, points: [...doomed, ...kept] });
    await busy('Search', { tenants: [tenant], text: 'w0' });
    await busy('Delete', { tenant, ids: idsOf(doomed) });
    const own = searches.map((search) => ({ ...search, tenants: [tenant] }));
    expect((await busy('SearchBatch', { searches: own })).results.map(scored)).toEqual(expected);
  }
});

it('keeps the tenants and the errors of one stream apart', async () => {
  const call = await newCollection(
    grpcOf(() => server),
    { multi_tenant: true, ...TEXT },
  );
  const tenants = Array.from({ length: 12 }, (_, at) => `t${at}`);
  await Promise.all(
    tenants.map((tenant) =>
      call('Upsert', {
        tenant,
        points: [{ id: 'note', vector: [1, 1], payload: { text: `tea for ${tenant}` } }],
      }),
    ),
  );
  const kinds = [{ vector: [0, 0] }, { text: 'tea' }, { text: 'tea', vector: [0, 0] }];
  const items = tenants.flatMap((tenant) =>
    kinds.map((kind) => ({
      tag: tenant,
      request: { collection: call.collection, tenants: [tenant], ...kind },
    })),
  );
  const bad = { tag: 'bad', request: { collection: call.collection, text: 'tea' } };
  const answers = await server.client.stream('SearchStream', items.toSpliced(7, 0, bad as any));
  expect(answers).toHaveLength(items.length + 1);
  for (const { tag, result, error } of answers) {
    const own = [{ tenant: tag, payload: { text: `tea for ${tag}` } }];
    expect(result?.hits ?? error).toMatchObject(tag === 'bad' ? { code: Status.INVALID_ARGUMENT } : own);
  }
});

it('shows each hit of a fused search with the payload of its version while points are rewritten', async () => {
  const call = await newCollection(
    grpcOf(() => server),
    TEXT,
  );
  const write = async (turn: number) => {
    const points = [0, 1, 2, 3, 4, 5].map((id) => ({
      id: `p${id}`,
      vector: [turn, 0],
      payload: { text: 'tea', turn },
    }));
    await call('Upsert', { points });
  };
  await write(0);
  const writing = { over: false };
  const searching = (async () => {
    const searches = Array(10).fill({
      vectors: [{ vector: [0, 0] }, { vector: [0, 0] }],
      fusion: { strategy: 'maximum' },
    });
    while (!writing.over) {
      for (const { hits } of (await call('SearchBatch', { searches })).results) {
        expect(hits.map(({ score }: any) => Math.round(1 / score - 1))).toEqual(
          hits.map(({ payload }: any) => payload.turn),
        );
        expect(hits).toHaveLength(6);
      }
    }
  })();
  searching.catch(() => undefined);
  for (let turn = 1; turn <= 15; turn++) await write(turn);
  writing.over = true;
  await searching;
});
