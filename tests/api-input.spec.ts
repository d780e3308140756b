import { startServe, type TestServer } from './testing';
import { idsOf, inByteOrder, invalid, newCollection, type Rpc, transports } from './testing/api-transports';

let server: TestServer;
beforeAll(async () => {
  server = await startServe({ shards: 2 });
});

const nested = (levels: number): object => (levels === 1 ? { leaf: 1 } : { a: nested(levels - 1) });
const good = Array.from({ length: 8 }, (_, at) => ({ id: `good-${at}`, vector: [1, at] }));
const grpc: Rpc = (name, request) => server.client.call(name, request);

describe.each(transports(() => server))('input over %s', (_, rpc) => {
  let call: Rpc;
  beforeAll(async () => {
    call = await newCollection(rpc, { metric: 'cosine' });
  });

  it.each([
    [
      'the wrong dimension',
      { vector: [1, 2, 3] },
      /\("bad"\): vector has 3 values, but collection "c\d+" has dimension 2/,
    ],
    ['no vector', { vector: [] }, /\("bad"\): vector has 0 values/],
    ['NaN', { vector: [1, NaN] }, /\("bad"\): vector\[1\]/],
    ['a value beyond float32', { vector: [1e39, 1] }, /\("bad"\): vector\[0\] .*float32/],
    ['all zeros', { vector: [0, -0] }, /\("bad"\): vector is all zeros/],
    ['an empty id', { id: '' }, /: id is empty/],
    ['an id of 513 bytes', { id: '€'.repeat(171) }, /: id has 513 bytes, but the limit is 512/],
    [
      'a payload over 1 MiB',
      { payload: { text: 'x'.repeat(1 << 20) } },
      /\("bad"\): payload .* limit is 1 MiB/,
    ],
  ])('refuses a batch in which one point has %s, names it, and stores nothing', async (_, flaw, message) => {
    const points = [...good, { id: 'bad', vector: [1, 1], ...flaw }];
    await expect(call('Upsert', { points })).rejects.toMatchObject(
      invalid(new RegExp(`^points\\[8\\].*${message.source}`)),
    );
    expect(await call('Count')).toEqual({ count: 0 });
  });

  it.each([
    ['Search', { vector: [1] }, 'vector has 1 values'],
    ['Search', { vector: [0, 0] }, 'all zeros'],
    ['Search', { vector: [1, 1], k: 0 }, 'k is 0, but must be from 1 to 10000'],
    ['Search', { vector: [1, 1], offset: 9991 }, 'k + offset is 10001'],
    ['Search', { vector: [1, 1], target_recall: 1.5 }, 'target_recall is 1.5'],
    ['Search', { vector: [1, 1], quality: 'fast', ef: 10 }, 'give only one'],
    ['Search', { vector: [1, 1], quality: 'exact', max_shards: 1 }, 'an exact search asks every shard'],
    ['Search', { vector: [1, 1], quality: 99 }, /quality.*fast, balanced/],
    ['Search', { vector: [1, 1], max_staleness_ms: 5 }, 'needs consistency to be eventual'],
    ['Search', { vector: [1, 1], tenants: ['alice'] }, 'has no tenants'],
    ['SearchBatch', { searches: [{ vector: [1, 1] }, { vector: [1] }] }, 'searches[1]: vector has 1 values'],
    [
      'SearchBatch',
      { searches: [{ collection: 'other', vector: [1, 1] }] },
      'searches[0]: collection is "other"',
    ],
    ['Upsert', { tenant: 'alice', points: good }, 'has no tenants'],
    ['Upsert', { points: good, request_id: 'x'.repeat(513) }, 'request_id has 513 bytes'],
    ['Update', { points: [{ id: 'a' }] }, 'needs at least one of vector, payload'],
    ['Delete', { tenant: 'alice', all: true }, 'has no tenants'],
    ['Count', { tenant: 'alice' }, 'has no tenants'],
    ['Get', { ids: ['a', ''] }, 'ids[1]: id is empty'],
    ['Scroll', { limit: 10_001 }, 'limit is 10001'],
    ['Scroll', { cursor: 'made-up' }, 'is not a next_cursor'],
    ['UpdateCollection', { index: { m: 1 } }, 'index.m is 1'],
  ])('refuses %s %#', async (name, request, message) => {
    await expect(call(name, request)).rejects.toMatchObject(invalid(message));
  });

  it.each([
    [{ name: 'x' }, /dimension is required.* 0 for/],
    [{ name: 'x', dimension: 16_385 }, 'from 0 to 16384'],
    [{ dimension: 2 }, 'name is required'],
    [{ name: '../x', dimension: 2 }, 'is not a collection name'],
    [{ name: 'x'.repeat(129), dimension: 2 }, 'is not a collection name'],
  ])('refuses to create collection %#', async (request, message) => {
    await expect(rpc('CreateCollection', request)).rejects.toMatchObject(invalid(message));
  });

  it('refuses more than 50,000 points', async () => {
    const points = Array.from({ length: 50_001 }, () => good[0]);
    await expect(call('Upsert', { points })).rejects.toMatchObject(invalid(/50001 entries.* 50000/));
  });

  it('gives back odd ids, keys and values as they were written', async () => {
    const own = await newCollection(rpc);
    const values = {
      zero: 0,
      no: false,
      empty: '',
      nothing: null,
      list: [],
      object: {},
      tiny: 5e-324,
      huge: 1e300,
    };
    const payload = {
      ...values,
      '': [values],
      'a.b': '\0\ufeff',
      $set: '😀',
      constructor: 2 ** 53,
      tenant: 'x',
    };
    const ids = [
      '0',
      '007',
      '12345678901234567890123',
      ' ',
      '\0',
      'a/b?c#d',
      '\ufeffa',
      '\ufffd',
      '😀',
      '€'.repeat(170),
    ];
    await own('Upsert', { points: ids.map((id) => ({ id, vector: [0, 2 ** -149], payload })) });
    const { points } = await own('Get', { ids, with_vector: true });
    expect(idsOf(points)).toEqual(ids);
    expect(points[0].vector.map(Math.fround)).toEqual([0, 2 ** -149]);
    const { hits } = await own('Search', { vector: [0, 0] });
    expect(idsOf(hits)).toEqual(inByteOrder(ids));
    expect(idsOf((await own('Scroll')).points)).toEqual(inByteOrder(ids));
    for (const point of [...points, ...hits]) expect(point.payload).toEqual(payload);
  });
});

describe('input that only gRPC can carry', () => {
  const field = (number: number, ...parts: (string | number[] | Buffer)[]) => {
    const value = Buffer.concat(parts.map((part) => Buffer.from(part)));
    return Buffer.concat([Buffer.of((number << 3) | 2, value.length), value]);
  };
  const vector = field(2, Buffer.from(Float32Array.of(1, 1).buffer));

  it.each([
    ['an id that is not UTF-8', field(3, field(1, [0xff]), vector), 'PointInput.id is not valid UTF-8'],
    ['an encoded lone surrogate', field(3, field(1, [0xed, 0xa0, 0x80]), vector), 'not valid UTF-8'],
    ['a vector of five bytes', field(3, field(1, 'a'), field(2, [0, 0, 0, 0, 0])), 'whole number of floats'],
    [
      'a value without a kind',
      field(3, field(1, 'a'), vector, field(3, field(1, field(1, 'k'), field(2)))),
      'no kind',
    ],
    [
      'a message that is cut short',
      field(3, field(1, 'a'), vector).subarray(0, -1),
      'not a valid UpsertRequest',
    ],
  ])('refuses %s', async (_, rest, message) => {
    const call = await newCollection(grpc);
    await expect(
      server.client.call('Upsert', Buffer.concat([field(1, call.collection), rest])),
    ).rejects.toMatchObject(invalid(message));
    expect(await call('Count')).toEqual({ count: 0 });
  });

  it('refuses a payload number that JSON lacks', async () => {
    const call = await newCollection(grpc);
    await expect(call('Upsert', { points: [{ ...good[0], payload: { n: NaN } }] })).rejects.toMatchObject(
      invalid('points[0] ("good-0"): payload has a number that is NaN'),
    );
  });

  it('deletes nothing when the request has a field that the server does not know', async () => {
    const call = await newCollection(grpc);
    await call('Upsert', { points: good });
    for (const selector of [[], [4 << 3, 1], field(3, 'good-0')]) {
      const request = Buffer.concat([field(1, call.collection), Buffer.from(selector), field(9, 'a filter')]);
      await expect(server.client.call('Delete', request)).rejects.toMatchObject(invalid('field 9'));
    }
    expect(await call('Count')).toEqual({ count: good.length });
  });
});

describe('input that only REST can carry', () => {
  let post: (action: string, body: unknown) => ReturnType<TestServer['rest']>;
  beforeEach(async () => {
    const { collection } = await newCollection(grpc);
    post = (action, body) => server.rest('POST', `/v1/collections/${collection}/points/${action}`, body);
  });
  const withFields = (fields: string) => `{"points":[{"id":"ok","vector":[1,1]},{"vector":[1,1],${fields}}]}`;

  it.each(
    [
      [
        '"id":"a","payload":{"n":[9007199254740993]}',
        /\("a"\): payload\["n"\]\[0\] is 9007199254740993.*as a string/,
      ],
      ['"id":"a","payload":{"n":1e999}', /beyond the range of a double/],
      ['"id":"a","payload":{"s":"\\ud800"}', /payload\["s"\] has a lone surrogate/],
      ['"id":"a","payload":{"\\ud800":1}', /a key of payload has a lone surrogate/],
      ['"id":"a","payload":[]', /payload must be an object/],
      [`"id":"a","payload":${JSON.stringify(nested(33))}`, /limit of 32 levels/],
      [`"id":"a","payload":{"a":${'['.repeat(1e5)}${']'.repeat(1e5)}}`, /limit of 32 levels/],
      ['"id":"\\udc00"', /id has a lone surrogate/],
      ['"id":1.5', /id must be a string or an integer/],
      ['"id":"a","if_version":9007199254740993', /if_version must be an integer from 0/],
      ['"id":"a","metadata":{}', /\("a"\): unknown field "metadata".*id, vector, payload/],
      ['"id":"a","bits":"a b"', /bits must be a base64 string/],
      ['"id":"a","sparse":[]', /sparse must be an object/],
      ['"id":"a","sparse":{"indices":[1],"values":[1]}', /sparse must be .* \{"NAME": \{"indices": /],
      ['"id":"a","sparse":{"s":{"indices":[-1]}}', /sparse\["s"\].indices\[0\] must be an integer from 0/],
      ['"id":"a","sparse":{"s":{"index":[1]}}', /unknown field .*index.*indices, values/],
      ['"id":"a","__proto__":{}', /unknown field "__proto__"/],
    ].map(([fields, message]) => ({ fields: fields as string, message })),
  )('refuses $message', async ({ fields, message }) => {
    const { status, body } = await post('upsert', withFields(fields));
    expect([status, body]).toEqual([
      400,
      { error: { code: 'INVALID_ARGUMENT', message: expect.stringMatching(message!) } },
    ]);
    expect((await post('count', {})).body).toEqual({ count: 0 });
  });

  it('takes an integer id as its digits, however long', async () => {
    await post('upsert', '{"points":[{"id":-7,"vector":[1,1]},{"id":12345678901234567891,"vector":[1,1]}]}');
    const { body } = await post('get', '{"ids":[12345678901234567891,"-7",12345678901234567892]}');
    expect(idsOf(body.points)).toEqual(['12345678901234567891', '-7']);
    expect((await post('delete', '{"ids":[-7]}')).body).toEqual({ deleted: 1 });
  });

  it('takes a path for a text field and for an order', async () => {
    await server.rest('POST', '/v1/collections', { name: 'short', dimension: 0, text_fields: ['title'] });
    const short = (action: string, body: object) =>
      server.rest('POST', `/v1/collections/short/points/${action}`, body);
    await short('upsert', { points: ['tea', 'coffee'].map((title, id) => ({ id, payload: { title } })) });
    expect(idsOf((await short('search', { text: 'tea' })).body.hits)).toEqual(['0']);
    expect(idsOf((await short('scroll', { order_by: 'title' })).body.points)).toEqual(['1', '0']);
  });

  it('gives back __proto__, 32 levels and decimals as typed, after a byte order mark', async () => {
    const payload = `{"__proto__":{"x":-0.0},"deep":${JSON.stringify(nested(31))},"large":1e+20}`;
    await post('upsert', `\ufeff{"points":[{"id":"a","vector":[0.1,-123.456],"payload":${payload}}]}`);
    expect((await post('get', { ids: ['a'], with_vector: true })).text).toContain(
      `"vector":[0.1,-123.456],"payload":${payload}`,
    );
  });

  it('deletes nothing for a selector that is empty, null or of the wrong type', async () => {
    await post('upsert', { points: good });
    for (const body of [
      { filter: {} },
      { filter: { a: 1 }, all: true },
      { all: 'true' },
      { ids: null },
      { filter: null },
      { filter: [] },
      '',
    ]) {
      expect((await post('delete', body)).status).toBe(400);
    }
    expect((await post('count', {})).body).toEqual({ count: good.length });
  });
});
