import { MockEndpoint } from '@nearcast/embedding/testing';
import { clusteredVectors, eventually, seededRandom, startServe, Status, type TestServer } from './testing';

const WORDS = ['raft', 'log', 'vector', 'graph', 'shard', 'leader', 'index', 'query'];
const CATEGORIES = ['tech', 'science', 'art'];
const vectors = clusteredVectors({ count: 608, dimension: 8 });
const [q, r] = vectors.splice(600) as [number[], number[]];
const sparse = { indices: [1, 5], values: [1, 0.5] };

let endpoint: MockEndpoint;
let server: TestServer;
const ask = (query: string, params?: object, more?: object) =>
  server.client.query({ query, params, ...more });
const rowsOf = async (query: string, params?: object, more?: object) => (await ask(query, params, more)).rows;
const refusal = (code: Status, details: string | RegExp) => ({
  code,
  details: typeof details === 'string' ? expect.stringContaining(details) : expect.stringMatching(details),
});
const expectNoMemoryHeld = () =>
  eventually(async () => {
    expect((await server.rest('GET', '/metrics')).text).toMatch(
      /^nearcast_router_admission_bytes\{limit="replies"\} 0$/m,
    );
  });

beforeAll(async () => {
  endpoint = await MockEndpoint.start();
  server = await startServe({ shards: 4, embedderUrl: endpoint.url, embedderModel: 'words' });
  const { client } = server;
  const random = seededRandom(7);
  const word = () => WORDS[Math.floor(random() * WORDS.length)]!;
  await client.createCollection({
    name: 'docs',
    dimension: 8,
    text_fields: [{ path: 'body' }],
    payload_indexes: [{ path: 'at', type: 'datetime' }],
  });
  const points = vectors.map((vector, n) => ({
    id: `d${n}`,
    vector,
    sparse: { terms: { indices: [n % 7], values: [1 + random()] } },
    payload: {
      n,
      title: `Title ${n}`,
      category: CATEGORIES[n % 3],
      body: `${word()} ${word()} ${word()}`,
      author: n % 5,
    },
  }));
  await client.upsert({ collection: 'docs', points });
  await client.createCollection({ name: 'authors', dimension: 0 });
  await client.upsert({
    collection: 'authors',
    points: ['Ann', 'Bo', 'Cy', 'Di'].map((name, id) => ({ id: String(id), payload: { name } })),
  });

  await client.createCollection({ name: 'people', dimension: 2, multi_tenant: true });
  const people = ['Ann', 'Bo', 'Cy', 'Di', 'Ed'].map((name, nth) => ({
    id: String(nth),
    vector: [1, nth],
    payload: { name: `${name} of t`, _labels: ['Person'] },
  }));
  await client.upsert({ collection: 'people', tenant: 't', points: people });
  const edges = [0, 1, 2, 3].map((nth) => ({
    source: String(nth),
    label: 'KNOWS',
    target: String(nth + 1),
    properties: { since: 2020 + nth },
  }));
  await client.addEdges({ collection: 'people', tenant: 't', edges });

  await client.createCollection({
    name: 'odd-one',
    dimension: 0,
    payload_indexes: [{ path: 'at', type: 'datetime' }],
  });
  const payloads = [
    {
      tags: ['red', 'sale'],
      meta: { year: 2020 },
      at: '2024-05-01T12:00:00+09:00',
      score: 7,
      id: 'inner',
      'a.b': 1,
      order: 2,
    },
    {
      tags: [],
      meta: { year: 2021 },
      at: '2024-05-01T06:00:00Z',
      items: [{ price: 1 }, { price: 9 }],
      refs: [0, 2, 77],
    },
    { tags: 'red', meta: 'none', name: "x' OR 1=1 --" },
  ];
  await client.upsert({
    collection: 'odd-one',
    points: payloads.map((payload, nth) => ({ id: String(nth), payload })),
  });
});
afterAll(() => endpoint.close());

describe('NEAR a text', () => {
  beforeAll(async () => {
    await server.client.createCollection({ name: 'notes', embedder: {}, text_fields: [{ path: 'text' }] });
    const points = WORDS.flatMap((first, n) =>
      WORDS.map((second, m) => ({
        id: `${n}${m}`,
        payload: { n, text: `${first} ${second} ${WORDS[(n * m) % 5]}` },
      })),
    );
    await server.client.upsert({ collection: 'notes', points });
  });

  it.each<[string, object]>([
    ["vector NEAR 'raft log'", { text_mode: 'semantic' }],
    ['vector NEAR $text AND n > 2 LIMIT 5', { text_mode: 'semantic', filter: { n: { $gt: 2 } }, k: 5 }],
    ['text MATCH $text', { text_mode: 'keyword' }],
    ['vector NEAR $text AND text MATCH $text', { text_mode: 'hybrid' }],
    [
      'text MATCH $text AND vector NEAR $text USING FUSION relative_score (weights = [3, 1])',
      { text_mode: 'hybrid', fusion: { strategy: 'relative_score', weights: [1, 3] } },
    ],
  ])('returns what Search returns: %s', async (where, search) => {
    const text = 'raft log';
    const { hits } = await server.client.search({ collection: 'notes', text, ...search });
    expect(hits.length).toBeGreaterThan(2);
    expect(await rowsOf(`SELECT id, score FROM notes WHERE ${where}`, { text })).toEqual(
      hits.map(({ id, score }: any) => ({ id, score })),
    );
  });
});

describe('NEAR and MATCH', () => {
  const inCategories = { category: { $in: ['tech', 'science'] } };
  it.each<[string, object]>([
    ['vector NEAR $q', { vector: q }],
    [`vector NEAR [${q.join(', ')}] LIMIT 7 OFFSET 5`, { vector: q, k: 7, offset: 5 }],
    ["body MATCH 'raft leader' LIMIT 20", { text: 'raft leader', k: 20 }],
    ['sparse.terms NEAR $sparse', { sparse: { terms: sparse } }],
    [
      "vector NEAR $q AND category IN ('tech', 'science') AND body MATCH 'raft' USING FUSION rrf LIMIT 10",
      { vector: q, text: 'raft', filter: inCategories },
    ],
    [
      "body MATCH 'raft' AND vector NEAR $q USING FUSION relative_score (weights = [3, 1], depth = 50)",
      { vector: q, text: 'raft', fusion: { strategy: 'relative_score', weights: [1, 3], depth: 50 } },
    ],
    [
      'vector NEAR $q AND vector NEAR $r USING FUSION average',
      { vector: q, vectors: [{ vector: r }], fusion: { strategy: 'average' } },
    ],
    [
      "vector NEAR $q AND (title LIKE '%7' OR body CONTAINS 'log graph') WITH (quality = exact)",
      {
        vector: q,
        quality: 'exact',
        filter: { $or: [{ title: { $like: '%7' } }, { body: { $text: 'log graph' } }] },
      },
    ],
    ['vector NEAR $q AND score >= 0.9 LIMIT 600', { vector: q, k: 600, min_score: 0.9 }],
    [
      'vector NEAR $q AND n % 50 = 3 LIMIT 9',
      { vector: q, k: 9, filter: { n: { $in: Array.from({ length: 12 }, (_, nth) => 50 * nth + 3) } } },
    ],
  ])('return what Search returns: %s', async (where, search) => {
    const { hits } = await server.client.search({ collection: 'docs', ...search });
    expect(hits.length).toBeGreaterThan(2);
    expect(
      await rowsOf(`SELECT id, title, score, distance FROM docs WHERE ${where}`, { q, r, sparse }),
    ).toEqual(
      hits.map(({ id, payload, score, distance }: any) => ({ id, title: payload.title, score, distance })),
    );
  });

  it('sort, group and join the hits', async () => {
    const { hits } = await server.client.search({ collection: 'docs', vector: q, k: 50 });
    const ns = hits.map(({ payload }: any) => payload.n);
    expect(await rowsOf('SELECT n FROM docs WHERE vector NEAR $q ORDER BY n LIMIT 5', { q })).toEqual(
      ns
        .slice(0, 5)
        .sort((a: number, b: number) => a - b)
        .map((n: number) => ({ n })),
    );
    expect(
      await rowsOf('SELECT COUNT(*) AS hits, MAX(n) AS most FROM docs WHERE vector NEAR $q WITH (k = 50)', {
        q,
      }),
    ).toEqual([{ hits: 50, most: Math.max(...ns) }]);
    expect(
      await rowsOf(
        "SELECT n FROM docs d JOIN authors a ON a.id = d.author WHERE vector NEAR $q AND a.name = 'Cy' LIMIT 4",
        { q },
      ),
    ).toEqual(
      ns
        .filter((n: number) => n % 5 === 2)
        .slice(0, 4)
        .map((n: number) => ({ n })),
    );
  });

  it('search no deeper than a bound on the distance', async () => {
    const { hits } = await server.client.search({ collection: 'docs', vector: q, k: 4 });
    const params = { q, most: hits[3].distance };
    expect(await ask('SELECT id FROM docs WHERE vector NEAR $q AND distance < $most', params)).toMatchObject({
      rows: hits.slice(0, 3).map(({ id }: any) => ({ id })),
      stats: { points_read: 10 },
    });
  });

  it('stop once they have every id that is listed, or at the limit of a search', async () => {
    const collection = 'line';
    await server.client.createCollection({ name: collection, dimension: 1, metric: 'euclidean' });
    for (const first of [0, 5001]) {
      const points = Array.from({ length: 5001 }, (_, n) => ({ id: `${first + n}`, vector: [first + n] }));
      await server.client.upsert({ collection, points });
    }
    const among = 'SELECT id FROM line WHERE vector NEAR [0] AND id IN $ids WITH (quality = exact)';
    expect(await rowsOf(among, { ids: ['20', '3', '20'] })).toEqual([{ id: '3' }, { id: '20' }]);
    await expect(ask(among, { ids: ['3', '10001'] })).rejects.toMatchObject({
      code: Status.RESOURCE_EXHAUSTED,
      details: expect.stringContaining('its 10000 hits give only 1 of the 2 rows'),
    });
    const ranked = 'SELECT id FROM line WHERE id IN $ids ORDER BY SIMILARITY(vector, [0]) DESC';
    expect(await rowsOf(ranked, { ids: ['10001', '3'] })).toEqual([{ id: '3' }, { id: '10001' }]);
  });

  it('score any point with SIMILARITY as a search does', async () => {
    const { hits } = await server.client.search({ collection: 'docs', vector: q, quality: 'exact' });
    expect(
      await rowsOf('SELECT id, SIMILARITY(vector, $q) AS s FROM docs ORDER BY s DESC LIMIT 10', { q }),
    ).toEqual(hits.map(({ id, score }: any) => ({ id, s: expect.closeTo(score, 5) })));
  });
});

describe('payloads', () => {
  it.each<[string, object[]]>([
    ['SELECT id FROM "odd-one" WHERE tags = \'red\'', [{ id: '0' }, { id: '2' }]],
    ['SELECT id FROM "odd-one" WHERE tags != \'red\'', [{ id: '1' }]],
    ["SELECT id FROM `odd-one` WHERE 'sale' IN tags OR id = 2", [{ id: '0' }, { id: '2' }]],
    [
      'SELECT meta.year, tags[1], items.price FROM "odd-one" WHERE id IN (0, 1)',
      [
        { 'meta.year': 2020, 'tags.1': 'sale', 'items.price': null },
        { 'meta.year': 2021, 'tags.1': null, 'items.price': [1, 9] },
      ],
    ],
    [
      'SELECT id, payload.id, score, "a.b", "order" FROM "odd-one" WHERE "a.b" = 1',
      [{ id: '0', 'payload.id': 'inner', score: 7, 'a.b': 1, order: 2 }],
    ],
    ['SELECT id FROM "odd-one" WHERE at > \'2024-05-01T04:00:00Z\'', [{ id: '1' }]],
    ['SELECT id FROM "odd-one" WHERE at IS NOT NULL ORDER BY at DESC', [{ id: '1' }, { id: '0' }]],
    ['SELECT MIN(at) AS first FROM "odd-one"', [{ first: '2024-05-01T12:00:00+09:00' }]],
    ['SELECT a.name FROM "odd-one" o JOIN authors a ON o.refs = a.id', [{ name: 'Ann' }, { name: 'Cy' }]],
    ['SELECT id FROM authors WHERE id = 1 --the second', [{ id: '1' }]],
    ["SELECT id FROM authors WHERE name LIKE '%' || LOWER('N') || '%'", [{ id: '0' }]],
    ['SELECT id FROM "odd-one" WHERE tags = LOWER(\'SALE\')', [{ id: '0' }]],
    ['SELECT id FROM "odd-one" WHERE id = meta.year - 2020 AND id NOT IN [score]', [{ id: '0' }]],
    ['SELECT meta AS m FROM "odd-one" ORDER BY m.year DESC LIMIT 1', [{ m: { year: 2021 } }]],
    ['SELECT COUNT(*) AS n FROM "odd-one" GROUP BY tags HAVING tags = \'sale\'', [{ n: 1 }]],
    [
      'SELECT at FROM "odd-one" GROUP BY at HAVING at > \'2024-05-01T04:00:00Z\'',
      [{ at: '2024-05-01T06:00:00Z' }],
    ],
    ['SELECT id FROM "odd-one" GROUP BY id HAVING MAX(at) > \'2024-05-01T04:00:00Z\'', [{ id: '1' }]],
    ['SELECT a.id FROM "odd-one" a JOIN "odd-one" b ON b.id = 1 WHERE a.at < b.at', [{ id: '0' }]],
    [
      'SELECT a.name, COUNT(*) AS n FROM docs d JOIN authors a ON a.id = d.author GROUP BY a.id LIMIT 1',
      [{ name: 'Ann', n: 120 }],
    ],
    ['select count(*), 1 + 2 /* both */ from authors -- all of them\n;', [{ 'count(*)': 4, '1 + 2': 3 }]],
  ])('%s', async (query, rows) => {
    expect(await rowsOf(query)).toEqual(rows);
  });

  it('makes columns of the fields that * finds', async () => {
    expect(await ask('SELECT * FROM "odd-one" WHERE id = 2')).toMatchObject({
      columns: ['id', 'meta', 'name', 'tags'],
      rows: [{ id: '2', tags: 'red', meta: 'none' }],
    });
    expect(
      (
        await ask('SELECT * FROM docs d JOIN authors a ON a.id = d.author WHERE vector NEAR $q LIMIT 1', {
          q,
        })
      ).columns,
    ).toEqual(['d.id', 'score', 'author', 'body', 'category', 'n', 'name', 'title', 'a.id']);
  });

  it('binds a parameter as a value, whatever it holds', async () => {
    const find = (name: unknown) => rowsOf('SELECT id FROM "odd-one" WHERE name = $name', { name });
    expect(await find("x' OR 1=1 --")).toEqual([{ id: '2' }]);
    expect(await find("' OR ''='")).toEqual([]);
    expect(await find({ $ne: null })).toEqual([]);
    expect(
      await rowsOf('SELECT id FROM docs WHERE n IN $ns LIMIT $most', { ns: [3, 4, 5], most: 2 }),
    ).toEqual([{ id: 'd3' }, { id: 'd4' }]);
  });
});

describe('a pattern', () => {
  const match = (query: string, params?: object) =>
    rowsOf(query, params, { collection: 'people', tenant: 't' });

  it('follows labelled edges', async () => {
    expect(
      await match('MATCH (a:Person)-[:KNOWS*1..3]->(b:Person) WHERE a.name = $name RETURN b.name LIMIT 20', {
        name: 'Ann of t',
      }),
    ).toEqual(['Bo', 'Cy', 'Di'].map((name) => ({ 'b.name': `${name} of t` })));
    expect(await match('MATCH (a {id: 1})<-[e]-(b) RETURN *, TYPE(e), e.since')).toEqual([
      {
        a: { id: '1', payload: { name: 'Bo of t', _labels: ['Person'] } },
        b: { id: '0', payload: { name: 'Ann of t', _labels: ['Person'] } },
        e: { source: '0', label: 'KNOWS', target: '1', properties: { since: 2020 } },
        'TYPE(e)': 'KNOWS',
        'e.since': 2020,
      },
    ]);
    expect(
      await match(
        'MATCH (a)-[p*]->(b) RETURN a.id, COUNT(b) AS n, MAX(LENGTH(p)) AS far ORDER BY n DESC SKIP 1 LIMIT 1',
      ),
    ).toEqual([{ 'a.id': '1', n: 3, far: 3 }]);
  });

  it.each<[string, string[]]>([
    ['MATCH (a {id: 1}) -- (b)\nRETURN b.id', ['2', '0']],
    ['MATCH (a {id: 1}) <-- (b) -- who knows Bo\nRETURN b.id', ['0']],
    ['MATCH (a {id: 1})-[:LIKES|:KNOWS]->(b) RETURN b.id', ['2']],
    ['MATCH (a)--(b) RETURN b.id, b, COUNT(*) AS n ORDER BY n, b.name DESC LIMIT 2', ['4', '0']],
    ['MATCH (a)-[e]->(b) RETURN b.id, e AS edge ORDER BY edge.since DESC LIMIT 1', ['4']],
    ['MATCH (a)-->(b) RETURN b.id, b AS friend ORDER BY friend.name DESC LIMIT 1', ['4']],
  ])('reads %j as Cypher does', async (query, ids) => {
    expect((await match(query)).map((row: any) => row['b.id'])).toEqual(ids);
  });

  it('starts from a search, ranks by similarity, and looks points up in another collection', async () => {
    expect(await match('MATCH (a)<--(b) WHERE b.vector NEAR [1, 4] RETURN b.id, a.id LIMIT 2')).toEqual([
      { 'b.id': '3', 'a.id': '4' },
      { 'b.id': '2', 'a.id': '3' },
    ]);
    expect(
      await match(
        'MATCH (a {id: 0})-[*]->(b) LEFT JOIN authors w ON w.id = b.id RETURN b.id, w.name ORDER BY SIMILARITY(b, $v) DESC LIMIT 2',
        { v: [0, 1] },
      ),
    ).toEqual([
      { 'b.id': '4', 'w.name': null },
      { 'b.id': '3', 'w.name': 'Di' },
    ]);
  });
});

it('filters and aggregates on the shards, and says so', async () => {
  const query =
    'SELECT category, COUNT(*) AS n, AVG(n) AS mean FROM docs WHERE n BETWEEN 10 AND 20 AND n % 2 = 0 GROUP BY category HAVING COUNT(*) > 1 ORDER BY n DESC';
  expect(
    (await rowsOf(`EXPLAIN ${query}`)).map((line: any) => `${line.runs_on} ${line.step}: ${line.detail}`),
  ).toEqual([
    'shards scan: docs as docs',
    'shards filter: {"$and":[{"n":{"$gte":10}},{"n":{"$lte":20}}]}',
    'shards where: ((docs.n % 2) = 0)',
    'shards aggregate: COUNT(*), AVG(docs.n) by docs.category',
    'router merge: the groups of all shards',
    'router having: (COUNT(*) > 1)',
    'router select: docs.category, COUNT(*), AVG(docs.n), ordered by COUNT(*) DESC, docs.category, keeping 10001',
  ]);
  expect((await ask(query)).stats.points_read).toBe(11);
  expect((await ask('SELECT id FROM docs LIMIT 3')).stats.points_read).toBe(12);
  expect((await ask("SELECT COUNT(*) FROM docs WHERE category = 'art'")).stats.points_read).toBe(0);
});

it('answers over REST', async () => {
  const reply = await server.rest('POST', '/v1/query', {
    query: 'SELECT name FROM authors WHERE id = $id',
    params: { id: 1 },
  });
  expect(reply.body).toMatchObject({ rows: [{ name: 'Bo' }], columns: ['name'] });
  const wrong = await server.rest('POST', '/v1/query', { query: 'SELECT name\nFROM authors\nWHERE name = ' });
  expect([wrong.status, wrong.body.error.message]).toEqual([
    400,
    'query, line 3, column 13: expected an expression, but found the end of the statement',
  ]);
});

it.each<[string, object, Status, string]>([
  ['SELECT id FROM nothing', {}, Status.NOT_FOUND, '"nothing" does not exist'],
  ['SELECT a.id FROM docs d JOIN nothing a ON a.id = d.n', {}, Status.NOT_FOUND, '"nothing" does not exist'],
  ['SELECT id FROM people', {}, Status.INVALID_ARGUMENT, 'tenant is required'],
  ['SELECT id FROM docs', { tenant: 't' }, Status.INVALID_ARGUMENT, 'has no tenants'],
  ['SELECT id FROM docs', { collection: 'authors' }, Status.INVALID_ARGUMENT, 'selects from "docs"'],
  ['MATCH (a) RETURN a', {}, Status.INVALID_ARGUMENT, 'collection is required'],
  ['SELECT id FROM docs', { max_rows: 0 }, Status.INVALID_ARGUMENT, 'max_rows is 0'],
  ['SELECT id FROM docs', { max_rows: 599 }, Status.RESOURCE_EXHAUSTED, 'limit of 599 rows'],
  ['SELECT n FROM docs GROUP BY n', { max_rows: 5 }, Status.RESOURCE_EXHAUSTED, 'limit of 5 rows'],
  [
    'SELECT title FROM docs ORDER BY title LIMIT 1 OFFSET 500',
    { max_memory_bytes: 20_000 },
    Status.RESOURCE_EXHAUSTED,
    '20000 bytes of memory',
  ],
  [
    'SELECT COUNT(DISTINCT title) FROM docs',
    { max_memory_bytes: 5000 },
    Status.RESOURCE_EXHAUSTED,
    '5000 bytes of memory',
  ],
  [
    "SELECT COUNT(e.title) FROM docs d JOIN docs e ON e.id = 'd' || d.n",
    { max_memory_bytes: 5000 },
    Status.RESOURCE_EXHAUSTED,
    '5000 bytes of memory',
  ],
  [
    'MATCH (a)-[*]-(b) RETURN COUNT(*)',
    { collection: 'people', tenant: 't', max_memory_bytes: 1024 },
    Status.RESOURCE_EXHAUSTED,
    '1024 bytes of memory',
  ],
])('refuses %s with %j', async (query, more, code, details) => {
  await expect(ask(query, {}, more)).rejects.toMatchObject(refusal(code, details));
  expect(await rowsOf('SELECT id FROM docs', {}, { max_rows: 600 })).toHaveLength(600);
  await expectNoMemoryHeld();
});

it('stops a query with too many paths at its time limit, and answers others meanwhile', async () => {
  const { client } = server;
  const ids = Array.from({ length: 12 }, (_, nth) => String(nth));
  await client.createCollection({ name: 'clique', dimension: 0 });
  await client.upsert({ collection: 'clique', points: ids.map((id) => ({ id })) });
  await client.addEdges({
    collection: 'clique',
    edges: ids.flatMap((source) => ids.map((target) => ({ source, label: 'L', target }))),
  });
  const endless = ask(
    'MATCH (a)-[*]->(b) RETURN COUNT(*)',
    {},
    { collection: 'clique', timeout_ms: 2000 },
  ).catch((error: unknown) => error);
  const other = ask('MATCH (a)-[*]->(b) RETURN COUNT(DISTINCT b) AS n', {}, { collection: 'clique' });
  expect(await Promise.race([endless, other])).toMatchObject({ rows: [{ n: 12 }] });
  expect(await endless).toMatchObject(refusal(Status.DEADLINE_EXCEEDED, 'limit of 2000 ms'));
  await expectNoMemoryHeld();
});

it("holds the caller's collections and tenant for every collection of a statement", async () => {
  const admin = { metadata: { authorization: 'Bearer an-admin-key-of-enough-length' } };
  const { client } = await startServe({}, { NEARCAST_ADMIN_KEY: 'an-admin-key-of-enough-length' });
  for (const name of ['notes', 'secrets', 'plain']) {
    await client.createCollection({ name, dimension: 0, multi_tenant: name !== 'plain' }, admin);
    for (const tenant of name === 'plain' ? [''] : ['alice', 'bob', '$shared'])
      await client.upsert(
        { collection: name, tenant, points: [{ id: '1', payload: { of: `${name} ${tenant}` } }] },
        admin,
      );
  }
  const as = async (limits: object) => {
    const { secret } = await client.call('CreateKey', { name: 'k', role: 'reader', ...limits }, admin);
    return async (query: string, tenant: string, collection = '') =>
      (await client.query({ query, tenant, collection }, { metadata: { authorization: `Bearer ${secret}` } }))
        .rows;
  };
  const join = (other: string) => `SELECT o.of FROM notes n JOIN ${other} o ON o.id = n.id`;
  const lookUp = (other: string) => `MATCH (n) JOIN ${other} o ON o.id = n.id RETURN o.of`;
  const denied = { code: Status.PERMISSION_DENIED };

  const alice = await as({ tenant: 'alice' });
  expect(await alice(join('secrets'), 'alice')).toEqual([{ of: 'secrets alice' }]);
  expect(await alice(join('secrets'), '$shared')).toEqual([{ of: 'secrets $shared' }]);
  await expect(alice(join('secrets'), 'bob')).rejects.toMatchObject(denied);
  for (const tenant of ['', 'alice', '$shared']) {
    await expect(alice(join('plain'), tenant)).rejects.toMatchObject(denied);
    await expect(alice(lookUp('plain'), tenant, 'notes')).rejects.toMatchObject(denied);
    await expect(alice('SELECT * FROM plain', tenant)).rejects.toMatchObject(denied);
  }

  const ofNotes = await as({ collections: ['notes', 'plain'] });
  expect(await ofNotes(join('plain'), 'bob')).toEqual([{ of: 'plain ' }]);
  for (const other of ['secrets', 'missing']) {
    await expect(ofNotes(`EXPLAIN ${join(other)}`, 'bob')).rejects.toMatchObject(denied);
    await expect(ofNotes(lookUp(other), 'bob', 'notes')).rejects.toMatchObject(denied);
    await expect(ofNotes('MATCH (n) RETURN n', 'bob', other)).rejects.toMatchObject(denied);
  }
});
