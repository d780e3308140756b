import { Writer } from 'protobufjs/minimal';
import { eventually, startServe, Status, type TestServer } from './testing';
import { failure, invalid, type Rpc } from './testing/api-transports';
import { ADMIN_KEY, bearer, codeOf, grpcAs, jwt, JWT_SECRET } from './testing/credentials';
import { and, attributesOf, contains, ids, indexServer, or, uuidOf } from './testing/muopdb';

const TENANT_RATE = 1000;
const range = (count: number, first = 0) => Array.from({ length: count }, (_, at) => first + at);
const numbersOf = ({ doc_ids }: any) => doc_ids.map(({ low_id }: any) => Number(low_id));
const schemaOf = (...attributes: object[]) => ({ attribute_schema: { attributes } });
const textsOf = (count: number) => range(count).map((n) => ({ name: `t${n}`, type: 'ATTRIBUTE_TYPE_TEXT' }));
const user_ids = ids(1);
const insert = { user_ids, doc_ids: ids(1, 2), vectors: [1, 0, 0, 1] };
const search = { user_ids, vector: [0, 0], params: { top_k: 5 } };

let server: TestServer;
let admin: Rpc;
let collections = 0;

async function create(settings: object = {}) {
  const collection = `m${collections++}`;
  const rpc = indexServer(admin, collection);
  await rpc('CreateCollection', { num_features: 2, ...settings });
  const matching = async (filter: object) =>
    numbersOf(await rpc('TermSearch', { user_ids, filter, limit: 1000 }));
  return { collection, rpc, matching };
}

beforeAll(async () => {
  const env = { NEARCAST_ADMIN_KEY: ADMIN_KEY, NEARCAST_JWT_SECRET: JWT_SECRET };
  server = await startServe({ shards: 2, tenantRateLimit: TENANT_RATE, slowQuery: '1ms' }, env);
  admin = grpcAs(server, ADMIN_KEY);
});

// It comes first, because the log takes only so many lines a second.
it('logs a slow call with its user and size', async () => {
  const { rpc } = await create();
  await rpc('Insert', insert);
  const line = new RegExp(`"IndexServer.Insert".*"tenant":"${uuidOf(1)}","points":2`);
  await eventually(() => expect(server.logs()).toMatch(line));
});

describe('a collection', () => {
  it('takes its dimension, quantizer and schema from the request, and accepts the rest', async () => {
    const { collection, rpc } = await create({
      num_features: undefined,
      quantization_type: 'PRODUCT_QUANTIZER',
      max_posting_list_size: '18446744073709551615',
      posting_list_encoding_type: 'ELIAS_FANO',
      centroids_max_neighbors: 0,
      ...schemaOf({ name: 'titre', type: 'ATTRIBUTE_TYPE_TEXT', language: 'French' }, { name: 'n' }),
    });
    expect(await admin('GetCollection', { collection })).toMatchObject({
      dimension: 768,
      metric: 'METRIC_EUCLIDEAN',
      multi_tenant: true,
      quantization: 'QUANTIZATION_PRODUCT',
      text_fields: [{ path: 'titre', language: 'french' }, { path: '%texts.text' }],
      payload_indexes: [{ path: 'n', type: 'PAYLOAD_INDEX_TYPE_NUMBER' }],
    });
    expect(await codeOf(rpc('CreateCollection'))).toBe('ALREADY_EXISTS');
  });

  it.each([
    [{ collection_name: 'a/b' }, 'collection_name "a/b"'],
    [{ num_features: 0 }, 'num_features is 0'],
    [schemaOf({ name: '' }), 'attributes[0].name is empty'],
    [schemaOf({ name: 'a' }, { name: 'a' }), 'attributes[1].name is "a", and so is'],
    [schemaOf({ name: 'a', type: 4, language: 'elvish' }), 'attributes[0].language is "elvish"'],
    [schemaOf(...textsOf(17)), '17 of type text, but the limit is 16'],
  ])('is refused a bad setting (%#)', async (settings, problem) => {
    await expect(create(settings)).rejects.toMatchObject(invalid(problem));
  });

  it('may have 16 texts, and more other attributes than there are indexes', async () => {
    const { rpc, matching } = await create(
      schemaOf(...textsOf(16), ...range(70).map((n) => ({ name: `n${n}` }))),
    );
    await rpc('Insert', {
      ...insert,
      attributes: attributesOf({ n69: { int_value: 5 } }, { t15: { text_value: 'cats' } }),
    });
    expect([await matching(contains('n69', '5')), await matching(contains('t15', 'cat'))]).toEqual([
      [1],
      [2],
    ]);
  });

  it('is NOT_FOUND if it does not exist, even where there is nothing to do', async () => {
    const rpc = indexServer(admin, 'absent');
    for (const name of ['Search', 'TermSearch', 'Insert', 'InsertPacked', 'Remove', 'Flush'])
      expect(await codeOf(rpc(name, { params: {}, filter: and(), limit: 1 }))).toBe('NOT_FOUND');
  });

  it("that was made through Nearcast's API is served as far as the answers can be right", async () => {
    await admin('CreateCollection', { name: 'plain', dimension: 2, metric: 'euclidean' });
    for (const [name, request] of [
      ['Insert', insert],
      ['Search', search],
    ] as const)
      await expect(indexServer(admin, 'plain')(name, request)).rejects.toMatchObject(
        invalid('not multi_tenant'),
      );

    await admin('CreateCollection', { name: 'cosine', dimension: 2, multi_tenant: true });
    const rpc = indexServer(admin, 'cosine');
    const list = () => rpc('TermSearch', { user_ids, filter: and(), limit: 5 });
    await rpc('Insert', insert);
    expect(numbersOf(await list())).toEqual([1, 2]);
    await expect(rpc('Search', search)).rejects.toMatchObject(invalid('uses cosine'));
    await admin('Upsert', {
      collection: 'cosine',
      tenant: uuidOf(1),
      points: [{ id: 'doc', vector: [1, 1] }],
    });
    await expect(list()).rejects.toMatchObject(failure(Status.FAILED_PRECONDITION, 'point "doc"'));
  });
});

describe('attributes', () => {
  it('become the payload of a point of the tenant, and nothing is rounded', async () => {
    const { collection, rpc, matching } = await create(
      schemaOf(
        { name: 'fr', type: 4, language: 'french' },
        { name: 'price', type: 1 },
        { name: 'ok', type: 2 },
      ),
    );
    const first = {
      fr: { text_value: 'Les chevaux' },
      price: { float_value: 0.1 },
      ok: { bool_value: false },
      '$a.b%': { vector_int_value: { values: ['-3', '9007199254740993'] } },
      note: { text_value: 'Running late' },
    };
    await rpc('Insert', { ...insert, attributes: attributesOf(first, {}) });
    const { points } = await admin('Get', { collection, tenant: uuidOf(1), ids: [uuidOf(1)] });
    expect(points[0].payload).toEqual({
      fr: 'Les chevaux',
      price: 0.1,
      ok: false,
      '%24a%2Eb%25': [-3, '9007199254740993'],
      note: 'Running late',
      '%texts': [{ name: 'note', text: 'Running late' }],
    });
    const all = and(
      contains('fr', 'cheval'),
      contains('price', '0.1'),
      contains('ok', 'false'),
      contains('note', 'run'),
    );
    expect(await matching(all)).toEqual([1]);
    expect(await matching(contains('$a.b%', '9007199254740992'))).toEqual([]);
    await expect(matching(contains('price', 'cheap'))).rejects.toMatchObject(invalid('"price" is a number'));
  });

  it('are matched by filters as deep and as long as the limits, and no further', async () => {
    const { collection, rpc, matching } = await create();
    await rpc('Insert', { ...insert, attributes: attributesOf({ note: { text_value: 'cats' } }, {}) });
    const cat = contains('note', 'cat');
    const nested = (depth: number) =>
      range(depth).reduce<object>((inner, n) => (n % 2 ? and : or)(inner), cat);
    expect(await matching(nested(13))).toEqual([1]);
    await expect(matching(nested(14))).rejects.toMatchObject(invalid('more than 13 deep'));
    expect(await matching(range(40).reduce<object>((chain) => and(chain, cat), cat))).toEqual([1]);
    await expect(matching(or(...range(1024).map(() => cat)))).rejects.toMatchObject(
      invalid('more than 1024 filters'),
    );
    const field = (key: number, body: Uint8Array) => Writer.create().uint32(key).bytes(body).finish();
    const chain = (depth: number) =>
      range(depth).reduce<Uint8Array>((inner) => field(10, field(10, inner)), Buffer.alloc(0));
    for (const [depth, problem] of [
      [1000, 'needs one of'],
      [10_000, /not a valid TermSearchRequest|more than 1024/],
    ] as const) {
      const request = Buffer.concat([
        field(10, Buffer.from(collection)),
        field(18, chain(depth)),
        Buffer.of(32, 1),
      ]);
      await expect(admin('IndexServer.TermSearch', request as any)).rejects.toMatchObject(invalid(problem));
    }
    await expect(matching(or(cat, { ids: { ids: [1] } }))).rejects.toMatchObject(
      failure(Status.UNIMPLEMENTED, 'filter.or.filters[1].ids'),
    );
  });
});

describe('a bad request', () => {
  const second = (attribute: object) => ({ attributes: attributesOf({}, { a: attribute }) });
  const packed = { user_ids, doc_ids: Buffer.alloc(16), vectors: Buffer.alloc(8) };
  const valid: Record<string, object> = {
    Insert: { ...insert, user_ids: ids(1, 2, 3) },
    InsertPacked: packed,
    Remove: { user_ids, doc_ids: ids(9) },
    Search: search,
    TermSearch: { user_ids, filter: and(), limit: 1 },
  };
  let made: Awaited<ReturnType<typeof create>>;

  beforeAll(async () => {
    made = await create();
    await made.rpc('Insert', { user_ids, doc_ids: ids(9), vectors: [0, 0] });
  });

  it.each<[string, string, object]>([
    ['Insert', 'user_ids is empty', { user_ids: [] }],
    ['Insert', 'user_ids[1] needs a uuid, or both', { user_ids: [...user_ids, { low_id: 2 }] }],
    ['Insert', 'doc_ids[1].uuid is ""', { doc_ids: [...ids(1), { ...ids(2)[0], uuid: '' }] }],
    ['Insert', 'vectors has 2 values', { vectors: [1, 0] }],
    ['Insert', `doc_ids[1] ("${uuidOf(2)}"): vector[0] is NaN`, { vectors: [1, 0, NaN, 0] }],
    ['Insert', 'attributes.values has 1 entries', { attributes: attributesOf({}) }],
    ['Insert', 'attribute "a" has no value', second({})],
    ['Insert', 'attribute "a" is Infinity', second({ float_value: Infinity })],
    ['Insert', 'payload takes', second({ keyword_value: 'x'.repeat(1 << 20) })],
    [
      'Insert',
      'limit of 128 MiB',
      { ...second({ keyword_value: 'x'.repeat(1e6) }), user_ids: ids(...range(200)) },
    ],
    ['Insert', 'limit of 50000 points', { doc_ids: ids(...range(251)), user_ids: ids(...range(200)) }],
    ['InsertPacked', 'doc_ids has 17 bytes', { doc_ids: Buffer.alloc(17) }],
    ['InsertPacked', 'vectors has 9 bytes', { vectors: Buffer.alloc(9) }],
    ['Remove', 'doc_ids[1].uuid is "xyz"', { doc_ids: [...ids(9), { uuid: 'xyz' }] }],
    ['Search', 'params is required', { params: undefined }],
    ['Search', 'params.top_k is 10001', { params: { top_k: 10_001 } }],
    ['Search', 'vector has 1 values', { vector: [1], user_ids: [] }],
    ['Search', 'where_document needs one of', { where_document: {} }],
    ['Search', 'user_ids has 10001 entries', { user_ids: ids(...range(10_001)) }],
    ['TermSearch', 'filter is required', { filter: undefined }],
    ['TermSearch', 'filter.contains.path is empty', { filter: contains('', 'a') }],
    ['TermSearch', 'limit is 0', { limit: 0 }],
  ])('to %s says "%s", and changes nothing', async (name, problem, flaw) => {
    await expect(made.rpc(name, { ...valid[name], ...flaw })).rejects.toMatchObject(invalid(problem));
    expect(await made.matching(and())).toEqual([9]);
  });
});

describe('a call', () => {
  it('may have more users than one search of ours, or none, or a top_k of 0', async () => {
    const { rpc } = await create();
    const many = ids(...range(130, 1));
    await rpc('Insert', { user_ids: many, doc_ids: ids(7), vectors: [0, 2] });
    await rpc('Insert', { user_ids: ids(130), doc_ids: ids(8), vectors: [0, 1] });
    const found = async (changes: object) => numbersOf(await rpc('Search', { ...search, ...changes }));
    expect(await found({ user_ids: many, params: { top_k: 200 } })).toEqual([8, ...range(130).fill(7)]);
    expect(await found({ user_ids: many, params: { top_k: 2 } })).toEqual([8, 7]);
    expect([await found({ user_ids: [] }), await found({ params: {} })]).toEqual([[], []]);
    expect(numbersOf(await rpc('TermSearch', { user_ids: many, filter: and(), limit: 2 ** 32 - 1 }))).toEqual(
      [7, 8],
    );
  });

  it("reaches only the user of a tenant's token, however the ids are written", async () => {
    const { collection, rpc, matching } = await create();
    const own = indexServer(grpcAs(server, jwt({ role: 'writer', tenant: uuidOf(10) })), collection);
    await own('Insert', { ...insert, user_ids: [{ uuid: 'A'.padStart(32, '0'), ...ids(1)[0] }] });
    expect(numbersOf(await rpc('Search', { ...search, user_ids: ids(10) }))).toEqual([1, 2]);
    for (const others of [
      ids(10, 1),
      [{ uuid: uuidOf(1), ...ids(10)[0] }],
      [{ low_id: 10, high_id: 1 }],
      [],
    ]) {
      expect(await codeOf(own('Insert', { ...insert, user_ids: others }))).toBe('PERMISSION_DENIED');
      expect(await codeOf(own('Search', { ...search, user_ids: others }))).toBe('PERMISSION_DENIED');
    }
    expect(await matching(and())).toEqual([]);
  });

  it("counts against each user's rate limit, and is measured", async () => {
    const { rpc } = await create();
    const count = 50 * TENANT_RATE;
    const doc_ids = Buffer.alloc(16 * count);
    // A call is charged before it is validated, so this one runs up the debt without the cost of storing.
    await expect(rpc('InsertPacked', { user_ids, doc_ids })).rejects.toMatchObject(
      invalid('vectors has 0 values'),
    );
    const over = failure(Status.RESOURCE_EXHAUSTED, `tenant "${uuidOf(1)}" is over its rate limit`);
    await expect(rpc('Search', search)).rejects.toMatchObject(over);
    expect(await codeOf(rpc('Search', { ...search, user_ids: ids(2) }))).toBe('OK');
    const metrics = await fetch(`http://${server.httpAddress}/metrics`, { headers: bearer(ADMIN_KEY) });
    expect(await metrics.text()).toMatch(/method="IndexServer.Search",code="RESOURCE_EXHAUSTED"/);
  });

  it('has no route', async () => {
    expect(JSON.stringify((await server.rest('GET', '/openapi.json')).body)).not.toMatch(
      /IndexServer|muopdb/i,
    );
  });
});
