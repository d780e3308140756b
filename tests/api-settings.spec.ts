import { startServe, type TestServer } from './testing';
import { idsOf, invalid, named, newCollection, type Rpc, transports } from './testing/api-transports';

let server: TestServer;
beforeAll(async () => {
  server = await startServe({ shards: 2 });
});

const paths = (count: number, rest: object = {}) =>
  Array.from({ length: count }, (_, at) => ({ path: `field${at}`, ...rest }));
const base64 = (...bytes: number[]) => Buffer.from(bytes).toString('base64');
const read = async (call: Rpc, id = 'a') => (await call('Get', { ids: [id], with_vector: true })).points[0];

describe.each(transports(() => server))('over %s', (_, rpc) => {
  it('reports every setting, and changes only those that an update names', async () => {
    const call = await newCollection(rpc, {
      multi_tenant: true,
      index: { type: 'ivf' },
      quantization: 'rabitq',
      text_fields: [{ path: 'title' }, { path: 'body.text', language: 'German' }],
      payload_indexes: paths(2, { type: 'keyword' }),
      default_ttl_seconds: 3600,
      tenant_quota: { max_points: 5 },
    });
    const before = await call('GetCollection');
    expect(before).toMatchObject({
      multi_tenant: true,
      index: { type: named('ivf') },
      quantization: named('rabitq'),
      text_fields: [
        { path: 'title', language: 'english' },
        { path: 'body.text', language: 'german' },
      ],
      payload_indexes: paths(2, { type: named('keyword') }),
      default_ttl_seconds: 3600,
      tenant_quota: { max_points: 5, max_bytes: 0 },
    });
    expect(await call('UpdateCollection')).toEqual(before);
    const changed = await call('UpdateCollection', {
      index: { type: 'flat' },
      quantization: 'product',
      text_fields: [{ path: 'title', language: 'french' }],
      drop_text_fields: ['body.text'],
      payload_indexes: [{ path: 'at', type: 'datetime' }],
      drop_payload_indexes: ['field0'],
      default_ttl_seconds: 0,
      tenant_quota: {},
    });
    expect(changed).toEqual({
      ...before,
      index: { ...before.index, type: named('flat') },
      quantization: named('product'),
      text_fields: [{ path: 'title', language: 'french' }],
      payload_indexes: [before.payload_indexes[1], { path: 'at', type: named('datetime') }],
      default_ttl_seconds: 0,
      tenant_quota: undefined,
    });
  });

  it.each([
    [{ tenant_quota: { max_bytes: 1 } }, 'the collection is not multi_tenant'],
    [{ metric: 'hamming', quantization: 'int8' }, 'vectors under hamming are bits already'],
    [{ dimension: 0, metric: 'jaccard' }, 'metric is jaccard, but a collection of dimension 0'],
    [{ dimension: 0, index: { type: 'ivf' } }, 'index.type is ivf, but a collection of dimension 0'],
    [{ dimension: 0, quantization: 'product' }, 'quantization is product, but'],
    [
      { text_fields: [{ path: 'a', language: 'klingon' }] },
      /text_fields\[0\].language is "klingon".*english/,
    ],
    [{ text_fields: [{ path: 'a' }, { path: 'a' }] }, 'text_fields[1].path is "a", and so is text_fields[0]'],
    [{ text_fields: [{}] }, 'text_fields[0].path is required'],
    [{ text_fields: paths(17) }, 'text_fields has 17 entries, but the limit is 16'],
    [{ payload_indexes: paths(1) }, 'payload_indexes[0].type is required'],
    [{ payload_indexes: [{ path: 'a..b', type: 'number' }] }, /^payload_indexes\[0\].path.*empty part/],
    [{ payload_indexes: paths(65, { type: 'number' }) }, 'the limit is 64'],
  ])('refuses the settings %#', async (settings, message) => {
    await expect(newCollection(rpc, settings)).rejects.toMatchObject(invalid(message));
  });

  it('refuses a change that makes no sense with the settings that stay', async () => {
    const call = await newCollection(rpc, { metric: 'jaccard', text_fields: paths(16) });
    const before = await call('GetCollection');
    for (const [change, message] of [
      [{ quantization: 'rabitq' }, 'bits already'],
      [{ tenant_quota: { max_points: 1 } }, 'not multi_tenant'],
      [{ text_fields: [{ path: 'more' }] }, 'would have 17 text_fields'],
      [{ drop_payload_indexes: ['field0'] }, 'drop_payload_indexes has "field0"'],
      [{ text_fields: paths(1), drop_text_fields: ['field0'] }, 'and so is text_fields[0].path'],
    ] as const) {
      await expect(call('UpdateCollection', change)).rejects.toMatchObject(invalid(message));
    }
    expect(await call('GetCollection')).toEqual(before);
  });

  it('keeps plain records in a collection of dimension 0', async () => {
    const call = await newCollection(rpc, { dimension: 0, metric: 'cosine' });
    await call('Upsert', { points: [{ id: 'a', payload: { n: 1 } }, { id: 'b' }] });
    await call('OptimizeCollection');
    expect(await read(call)).toMatchObject({ vector: [], payload: { n: 1 } });
    expect(idsOf((await call('Scroll', { filter: { n: null } })).points)).toEqual(['b']);
    const { point_count, recall } = await call('GetCollection');
    expect([point_count, recall]).toEqual([2, undefined]);
    await expect(call('Upsert', { points: [{ id: 'c', vector: [1] }] })).rejects.toMatchObject(
      invalid('has dimension 0'),
    );
  });

  it('takes bits as values or packed, and returns them both ways', async () => {
    const call = await newCollection(rpc, { dimension: 10, metric: 'hamming' });
    const both = { vector: [1, 0, 0, 0, 0, 0, 1, 1, 0, 1], bits: base64(0x83, 0x40) };
    const points = [
      { id: 'a', vector: both.vector },
      { id: 'b', bits: both.bits },
      { id: 'c', ...both },
    ];
    await call('Upsert', { points });
    expect((await call('Scroll', { with_vector: true })).points).toMatchObject([both, both, both]);
    await call('Update', { points: [{ id: 'a', bits: base64(0, 0) }] });
    expect((await read(call)).vector).toEqual(Array(10).fill(0));
    for (const [flaw, message] of [
      [{ vector: both.vector.with(2, 0.5) }, 'vector[2] is 0.5'],
      [{ vector: [0x83, 0x40] }, 'or packed bytes as bits'],
      [{ bits: base64(1) }, 'bits has 1 bytes'],
      [{ bits: base64(0, 0x20) }, 'a bit set beyond dimension 10'],
      [{ ...both, bits: base64(0x83, 0) }, 'vector[9] differs'],
    ] as const) {
      await expect(call('Upsert', { points: [{ id: 'd', ...flaw }] })).rejects.toMatchObject(
        invalid(message),
      );
    }
  });

  it('counts packed bits at their unpacked size', async () => {
    const call = await newCollection(rpc, { dimension: 16_384, metric: 'jaccard' });
    const points = Array(1025).fill({ id: 'a', bits: Buffer.alloc(2048).toString('base64') });
    await expect(call('Upsert', { points })).rejects.toMatchObject(invalid(/1025 vectors.* may have 1024/));
  });

  it('returns sparse vectors sorted, and updates them by name', async () => {
    const call = await newCollection(rpc);
    const one = { indices: [0], values: [1] };
    const sparse = { '😀.x': one, old: one, terms: { indices: [2 ** 32 - 1, 7], values: [0.5, -2] } };
    await call('Upsert', { points: [{ id: 'a', vector: [1, 1], sparse }] });
    expect((await read(call)).sparse).toEqual({
      ...sparse,
      terms: { indices: [7, 2 ** 32 - 1], values: [-2, 0.5] },
    });
    await call('Update', { points: [{ id: 'a', sparse: { old: {}, terms: one, new: one } }] });
    expect((await read(call)).sparse).toEqual({ '😀.x': one, terms: one, new: one });
    expect((await call('Scroll')).points[0].sparse).toEqual({});
  });

  it('refuses a bad sparse vector, or bits under another metric, and stores nothing', async () => {
    const call = await newCollection(rpc);
    const long = Array.from({ length: 16_385 }, (_, at) => at);
    for (const [flaw, message] of [
      [{ sparse: { s: { indices: [1, 2], values: [1] } } }, 'sparse["s"] has 2 indices, but 1 values'],
      [{ sparse: { s: { indices: [4, 2, 4], values: [1, 1, 1] } } }, 'sparse["s"].indices has 4 twice'],
      [{ sparse: { s: { indices: [1], values: [1e39] } } }, 'sparse["s"].values[0] is infinite'],
      [{ sparse: { s: { indices: long, values: long } } }, 'sparse["s"] has 16385 entries'],
      [{ sparse: { '': {} } }, 'sparse has an empty name'],
      [{ sparse: Object.fromEntries(paths(17).map(({ path }) => [path, {}])) }, 'sparse has 17 entries'],
      [{ bits: base64(0) }, 'bits is for hamming and jaccard'],
    ] as const) {
      const points = [{ id: 'good' }, { id: 'bad', ...flaw }].map((point) => ({ ...point, vector: [1, 1] }));
      await expect(call('Upsert', { points })).rejects.toMatchObject(
        invalid(`points[1] ("bad"): ${message}`),
      );
    }
    expect(await call('Count')).toEqual({ count: 0 });
  });

  it('gives a point the default life unless it names one, and keeps that through updates', async () => {
    const hour = 3600;
    const call = await newCollection(rpc, { dimension: 0, default_ttl_seconds: hour });
    const hoursLeft = async () =>
      (await call('Scroll')).points.map((point: any) => Math.ceil(point.ttl_seconds / hour));
    await call('Upsert', {
      points: [{ id: 'a' }, { id: 'b', ttl_seconds: 0 }, { id: 'c', ttl_seconds: 5 * hour }],
    });
    expect(await hoursLeft()).toEqual([1, 0, 5]);
    await call('UpdateCollection', { default_ttl_seconds: 9 * hour });
    await call('Update', {
      points: [
        { id: 'a', ttl_seconds: 0 },
        { id: 'b', ttl_seconds: 2 * hour },
        { id: 'c', payload: { n: 1 } },
      ],
    });
    await call('Upsert', { points: [{ id: 'd' }] });
    expect(await hoursLeft()).toEqual([0, 2, 5, 9]);
  });
});
