import { existsSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { MockEndpoint } from '@nearcast/embedding/testing';
import { jsonText } from '@nearcast/tables';
import fc from 'fast-check';
import { eventually, finished, launch, ROOT, startServe, temporaryFolder, type TestServer } from './testing';

let server: TestServer;
let endpoint: MockEndpoint;
let folder: string;

beforeAll(async () => {
  endpoint = await MockEndpoint.start();
  server = await startServe({ shards: 2, embedderUrl: endpoint.url, embedderModel: 'words' });
  folder = temporaryFolder();
});
afterAll(() => endpoint.close());

const start = (args: string[], under?: string[]) =>
  launch(args, { cwd: folder, under, env: { NEARCAST_URL: server.httpAddress, COLUMNS: '80' } });
const nearcast = (line: string, ...more: string[]) => finished(start([...line.split(' '), ...more]));
/** `"$@"` in the script is the command. */
const shell = (script: string) => finished(start([], ['sh', '-c', script, 'sh']));
const save = (name: string, content: string | Buffer) => writeFileSync(join(folder, name), content);

async function post(path: string, body: object) {
  const reply = await server.rest('POST', `/v1/collections${path}`, jsonText(body));
  expect(reply.body.error).toBeUndefined();
  return reply.body;
}
const describeCollection = async (name: string) => (await server.rest('GET', `/v1/collections/${name}`)).body;
async function pointsOf(name: string, tenant?: string): Promise<any[]> {
  const { points } = await post(`/${name}/points/scroll`, { tenant, with_vector: true, limit: 10_000 });
  return points.map((point: object) => ({ ...point, version: undefined }));
}

describe('an export', () => {
  const TENANTS = ['$shared', '..', 'alice', ...Array.from({ length: 40 }, (_, at) => `0${at}`)];
  const SETTINGS = {
    dimension: 3,
    metric: 'euclidean',
    multi_tenant: true,
    quantization: 'float32',
    text_fields: [{ path: 'body', language: 'german' }],
    payload_indexes: [{ path: 'n', type: 'number' }],
    default_ttl_seconds: 90_000,
    tenant_quota: { max_points: 5000, max_bytes: 0 },
  };
  const allOf = async (name: string) => {
    const points = (await Promise.all(TENANTS.map((tenant) => pointsOf(name, tenant)))).flat();
    return points.map((point) => ({ ...point, ttl_seconds: Math.ceil(point.ttl_seconds / 1000) }));
  };

  beforeAll(async () => {
    const float = fc.oneof(fc.float({ noNaN: true, min: -1e9, max: 1e9 }), fc.constantFrom(0, -0));
    const key = fc.oneof(
      fc.constantFrom('id', 'vector', 'tenant', 'payload', 'TEXT', '__proto__', '$nearcast'),
      fc.string(),
    );
    const point = fc.record(
      {
        id: fc.oneof(
          fc.constantFrom('007', '1e3', '18446744073709551615'),
          fc.string({ minLength: 1, unit: 'grapheme' }),
        ),
        vector: fc.tuple(float, float, float),
        payload: fc
          .array(fc.tuple(key, fc.jsonValue({ maxDepth: 2 })), { maxLength: 4 })
          .map(Object.fromEntries),
        sparse: fc.record({
          terms: fc.record({ indices: fc.constant([7, 2 ** 32 - 1]), values: fc.constant([0.1, -3]) }),
        }),
        ttl_seconds: fc.constantFrom(0, 5000),
      },
      { requiredKeys: ['id', 'vector'] },
    );
    await post('', { name: 'source', ...SETTINGS });
    const upserts = TENANTS.map((tenant, seed) => ({
      tenant,
      points: fc.sample(point, { seed, numRuns: seed === 0 ? 900 : 3 }),
    }));
    await Promise.all(upserts.map((upsert) => post('/source/points/upsert', upsert)));
  });

  it.each([
    [
      'parquet',
      '"$@" export all.parquet --collection source && "$@" import all.parquet --collection parquet',
    ],
    ['piped', '"$@" export --gzip --collection source | "$@" import - --collection piped'],
  ])('imports to the same points and settings: %s', async (name, script) => {
    expect(await shell(script)).toMatchObject({ code: 0 });
    const expected = await allOf('source');
    expect(expected.length).toBeGreaterThan(500);
    expect(await allOf(name)).toEqual(expected);
    expect(await describeCollection(name)).toMatchObject(SETTINGS);
  });

  it('keeps bits, and takes a tenant and a filter', async () => {
    await post('', { name: 'bits', dimension: 12, metric: 'hamming', multi_tenant: true });
    const points = [1, 2].map((n) => ({
      id: `p${n}`,
      bits: Buffer.from([n, 0xf0]).toString('base64'),
      payload: { n },
    }));
    for (const tenant of ['alice', 'bob']) await post('/bits/points/upsert', { tenant, points });
    const script = `"$@" export --collection bits --tenant bob --filter '{"n": 2}' --format parquet | "$@" import - --collection bits2`;
    expect(await shell(script)).toMatchObject({ code: 0, stdout: 'Imported 1 point into "bits2".\n' });
    expect(await pointsOf('bits2', 'bob')).toMatchObject([points[1]!]);
  });

  it('leaves the old file and no other when it fails', async () => {
    save('kept.jsonl', 'old');
    const { code, stderr } = await nearcast('export kept.jsonl --collection source --filter {"n":{"$no":1}}');
    expect([code, stderr]).toEqual([1, expect.stringContaining('$no')]);
    expect(readdirSync(folder).filter((name) => name.startsWith('kept'))).toEqual(['kept.jsonl']);
    expect(readFileSync(join(folder, 'kept.jsonl'), 'utf8')).toBe('old');
  });

  it('leaves no file when it is interrupted', async () => {
    const isBegun = () => readdirSync(folder).some((name) => name.startsWith('stopped'));
    // The upsert uses up the tenant's next minute, so the export has to wait.
    const slow = await startServe({ tenantRateLimit: 1 });
    await slow.rest('POST', '/v1/collections', { name: 'c', dimension: 0, multi_tenant: true });
    await slow.rest('POST', '/v1/collections/c/points/upsert', {
      tenant: 'a',
      points: Array(60).fill({ id: 'a' }),
    });
    const running = start(['export', 'stopped.jsonl', '--collection', 'c', '--url', slow.httpAddress]);
    await eventually(isBegun);
    expect(existsSync(join(folder, 'stopped.jsonl'))).toBe(false);
    expect(await running.stop('SIGINT')).toMatchObject({ signal: 'SIGINT' });
    expect(isBegun()).toBe(false);
  });
});

describe('an import', () => {
  it('reads Parquet as pyarrow and pandas write it', async () => {
    const fixture = (name: string) => join(ROOT, 'tests', 'fixtures', `${name}.parquet`);
    for (const name of ['pyarrow', 'pandas'])
      expect(await nearcast('import --collection arrow', fixture(name))).toMatchObject({ code: 0 });
    const proto = (value: unknown) => Object.fromEntries([['__proto__', value]]);
    expect((await pointsOf('arrow')).map(({ id, vector, payload }) => [id, vector, payload])).toEqual([
      ['007', [1, 2], { text: 'a b', x: 1.5 }],
      [
        '2',
        [0, -2.5],
        {
          ...proto(null),
          at: '1969-12-31T23:59:59.999999999Z',
          attrs: {},
          kind: 'y',
          n: null,
          price: -0.05,
          tags: [],
          text: 'two',
        },
      ],
      ['3', [3, 4], { count: -3, kind: 'x' }],
      [
        '9007199254740993',
        [1, 0.1],
        {
          ...proto('p'),
          at: '2023-11-14T22:13:20.123456789Z',
          attrs: { ...proto(1), k: 2 },
          count: 7,
          day: '2024-02-29',
          kind: 'x',
          n: [1, 2],
          price: 12.3,
          raw: '/wA=',
          tags: ['a', 'ü'],
          text: 'one',
        },
      ],
      ['b', [3, 4], { text: 'c' }],
    ]);
  });

  it('stops at a bad row with the rows before it stored, or checks or skips as told', async () => {
    const lines = Array.from({ length: 1500 }, (_, at) => `${at},"[${at + 1}, 1]"`);
    [lines[1200], lines[1300], lines[1400]] = ['x,"[0, 0]"', 'y,"[1, 2, 3]"', '5,"[9, 9]"'];
    save('bad.csv.gz', gzipSync(['id,vector', ...lines].join('\r\n')));

    const checked = await nearcast('import bad.csv.gz --collection bad --dry-run');
    expect([checked.code, checked.stderr]).toEqual([
      1,
      expect.stringMatching(/line 1202: .*zeros[^]*line 1302: /),
    ]);
    expect((await describeCollection('bad')).error.code).toBe('NOT_FOUND');

    const stopped = await nearcast('import bad.csv.gz --collection bad');
    expect([stopped.code, stopped.stderr]).toEqual([1, expect.stringMatching(/line 1202: .*1,200 rows/)]);
    expect((await describeCollection('bad')).point_count).toBe(1200);

    const skipped = await shell('cat bad.csv.gz | "$@" import - --collection bad --skip-bad-rows --json');
    expect(skipped.code).toBe(3);
    expect(JSON.parse(skipped.stdout)).toMatchObject({
      rows: 1500,
      stored: 1498,
      bad_rows: [{ place: 'line 1202' }, { place: 'line 1302' }],
      repeats: [{ id: '5', place: 'line 1402', earlier: 'line 7' }],
    });
    const points = await pointsOf('bad');
    expect([points.length, points.find(({ id }) => id === '5').vector]).toEqual([1497, [9, 9]]);
  });

  it('can run again, and never lets one file of vectors replace another unasked', async () => {
    for (const n of [1, 2])
      save(
        `${n}.fvecs`,
        Buffer.concat([Int32Array.of(2), Float32Array.of(n, 0.1)].map(({ buffer }) => Buffer.from(buffer))),
      );
    for (let run = 0; run < 2; run++)
      expect(await nearcast('import 1.fvecs --collection rows --metric l2')).toMatchObject({ code: 0 });
    expect(await nearcast('import 2.fvecs --collection rows')).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('--id-prefix'),
    });
    expect(await nearcast('import 2.fvecs --collection rows --id-offset 1')).toMatchObject({ code: 0 });
    expect(await pointsOf('rows')).toMatchObject([
      { id: '0', vector: [1, 0.1] },
      { id: '1', vector: [2, 0.1] },
    ]);
  });

  it.each([
    ['{"vector": [1, 2, 3]}', '', 'its vectors have 3 values, but collection "fixed" has dimension 2'],
    ['{"vector": [1, 2]}', ' --metric dot', '--metric is dot, but collection "fixed" uses cosine'],
    ['{"vector": [1, 2], "tenant": "a"}', '', '--plain-column "tenant"'],
  ])('checks a collection that exists against %s%s', async (line, flags, message) => {
    await server.rest('POST', '/v1/collections', { name: 'fixed', dimension: 2 });
    save('one.jsonl', line);
    expect(await nearcast(`import one.jsonl --collection fixed${flags}`)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining(message),
    });
    expect(await pointsOf('fixed')).toEqual([]);
  });
});

describe('a search', () => {
  beforeAll(async () => {
    save(
      'faq.csv',
      'id;Title;Answer;year\na;Tides;the moon pulls the sea;2020\nb;\x1b[2JComets;ice near the moon;2021\nc;Bread;flour and water;2021\n',
    );
    const { embedders } = (await server.rest('GET', '/v1/embedders')).body;
    const { name } = embedders.find((embedder: any) => embedder.is_default);
    const line = `import faq.csv --collection faq --tenant alice --text-column answer --embedder ${name}`;
    expect(await nearcast(line)).toMatchObject({ code: 0 });
  });

  it('finds imported text by its embedding, and prints a harmless table with the plan', async () => {
    const { code, stdout } = await nearcast(
      'search --collection faq --tenant alice --text moon --text-mode semantic -k 1 --explain --filter {"year":2021}',
    );
    expect(code).toBe(0);
    expect(stdout).toMatch(
      /^# +ID +TENANT +SCORE .*\n1 +b +alice .*\\u001b\[2JComets[^]*1 hit from[^]*tenant home/,
    );
    expect(stdout.split('\n').filter((line) => line.length > 80)).toEqual([]);
    expect((await describeCollection('faq')).text_fields).toMatchObject([
      { path: 'Title' },
      { path: 'text' },
    ]);
  });

  it('finds the points that are like one, without that one', async () => {
    const { stdout } = await nearcast(
      'search --collection faq --tenant alice --like a -k 2 --quality exact --json',
    );
    expect(JSON.parse(stdout).hits.map(({ id }: any) => id)).toEqual(['b', 'c']);
  });

  it.each([
    [2, 'search --collection faq', '--text, --vector or --like'],
    [2, 'search --collection faq --vector 1,x', '--vector: value 2'],
    [1, 'search --collection faq --tenant alice --vector 1,2', 'has 2 values'],
    [1, 'import none.csv --collection faq', 'none.csv: there is no such file'],
  ])('exits with %i after %s', async (code, line, message) => {
    expect(await nearcast(line)).toMatchObject({
      code,
      stdout: '',
      stderr: expect.stringContaining(message),
    });
  });
});
