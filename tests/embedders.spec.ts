import { bagOfWords, type Misdeed, MockEndpoint } from '@nearcast/embedding/testing';
import {
  eventually,
  finished,
  launch,
  startServe,
  Status,
  temporaryFolder,
  type TestServer,
} from './testing';
import { ADMIN_KEY, bearer, grpcAs, jwt, JWT_SECRET } from './testing/credentials';

const KEY = 'sk-correct-horse-battery';
const TEXTS = { cat: 'the cat sleeps', dog: 'a dog barks loudly', car: 'fast cars race' };
const POINTS = Object.entries(TEXTS).map(([id, text]) => ({ id, payload: { text } }));

let endpoint: MockEndpoint;
let server: TestServer;
let collections = 0;

const admin = { metadata: bearer(ADMIN_KEY) };
const call = (name: string, request: object = {}) => server.client.call(name, request, admin);
const rest = (method: string, path: string, body?: object) => server.rest(method, path, body, admin.metadata);
const inputs = () => endpoint.requests.map(({ input }) => input.toSorted());
const ids = ({ hits }: any) => hits.map(({ id }: any) => id);
const floats = (text: string) => Array.from(new Float32Array(bagOfWords(text)));
const refusal = (code: Status, words: string) => ({ code, details: expect.stringContaining(words) });

async function newCollection(settings: object = {}, points: object[] = POINTS) {
  const collection = `c${collections++}`;
  await call('CreateCollection', { name: collection, embedder: {}, ...settings });
  if (points.length > 0) await call('Upsert', { collection, points });
  endpoint.reset();
  const on = (name: string, request: object = {}) => call(name, { collection, ...request });
  const vectorOf = async (id: string) =>
    Array.from((await on('Get', { ids: [id], with_vector: true })).points[0].vector);
  return { collection, on, vectorOf };
}

beforeAll(async () => {
  endpoint = await MockEndpoint.start();
  const { url } = endpoint;
  const embedders = {
    twin: { url, model: 'words', timeout: '500ms' },
    e5: { url, model: 'e5', dimensions: 8, 'query-prefix': 'query: ', 'document-prefix': 'passage: ' },
  };
  const env = {
    NEARCAST_ADMIN_KEY: ADMIN_KEY,
    NEARCAST_JWT_SECRET: JWT_SECRET,
    NEARCAST_EMBEDDER_KEY: KEY,
    NEARCAST_EMBEDDERS: JSON.stringify(embedders),
  };
  const flags = {
    shards: 2,
    embedderUrl: url,
    embedderModel: 'words',
    transformersFolder: temporaryFolder(),
  };
  server = await startServe(flags, env);
});
beforeEach(() => endpoint.reset());
afterAll(() => endpoint.close());

describe('settings', () => {
  it('lists names and models, and nothing else', async () => {
    expect((await rest('GET', '/v1/embedders')).body).toEqual({
      embedders: [
        { name: 'e5', model: 'e5', is_default: false },
        { name: 'local', model: 'Xenova/all-MiniLM-L6-v2', is_default: false },
        { name: 'remote', model: 'words', is_default: true },
        { name: 'twin', model: 'words', is_default: false },
      ],
    });
  });

  it('finds the dimension, and shows the embedder to a tenant', async () => {
    await rest('POST', '/v1/collections', { name: 'notes', embedder: 'e5', multi_tenant: true });
    const alice = grpcAs(server, jwt({ role: 'reader', tenant: 'alice' }));
    expect(await alice('GetCollection', { collection: 'notes' })).toMatchObject({
      dimension: 8,
      embedder: { name: 'e5', path: 'text', model: 'e5' },
    });
  });

  it.each<[object, Status, string]>([
    [{ embedder: { name: 'absent' } }, Status.INVALID_ARGUMENT, 'embedders are e5, local, remote, twin'],
    [{ embedder: { model: 'someone/else' } }, Status.INVALID_ARGUMENT, "only the server's settings choose"],
    [{ embedder: { path: 'a..b' } }, Status.INVALID_ARGUMENT, 'embedder.path'],
    [{ embedder: {}, dimension: 3 }, Status.INVALID_ARGUMENT, 'gives vectors of 64 values'],
    [{ embedder: {}, metric: 'hamming' }, Status.INVALID_ARGUMENT, 'are not bits'],
    [{ embedder: { name: 'local' } }, Status.FAILED_PRECONDITION, 'npm install --ignore-scripts --prefix'],
  ])('refuses to create %j', async (settings, code, words) => {
    await expect(call('CreateCollection', { name: 'no', ...settings })).rejects.toMatchObject(
      refusal(code, words),
    );
  });

  it('does not start with a local default whose package is missing', async () => {
    const flags = ['--grpc-port=0', '--http-port=0', '--default-embedder=local'];
    const { code, stderr } = await finished(
      launch(['router', ...flags, `--transformers-folder=${temporaryFolder()}`]),
    );
    expect([code, stderr]).toEqual([1, expect.stringContaining('npm install --ignore-scripts')]);
  });

  it('changes to another embedder only if model and path stay', async () => {
    const { on } = await newCollection({ embedder: { name: 'e5', path: 'body' } }, []);
    await expect(on('UpdateCollection', { embedder: { name: 'e5', path: 'title' } })).rejects.toMatchObject(
      refusal(Status.INVALID_ARGUMENT, 'go by "body"'),
    );
    await expect(on('UpdateCollection', { embedder: { name: 'twin' } })).rejects.toMatchObject(
      refusal(Status.INVALID_ARGUMENT, 'dimension is 8'),
    );
    expect((await on('UpdateCollection', { embedder: { name: 'e5' } })).embedder.path).toBe('body');
  });

  it('gives an embedder to a collection that had none', async () => {
    const { on } = await newCollection({ embedder: undefined, dimension: 64 }, [
      { id: 'own', vector: bagOfWords('owl') },
    ]);
    await expect(on('Search', { text: 'owl', text_mode: 'semantic' })).rejects.toMatchObject(
      refusal(Status.INVALID_ARGUMENT, 'has no embedder'),
    );
    await on('UpdateCollection', { embedder: {} });
    expect((await on('Search', { text: 'owl' })).hits[0].score).toBeCloseTo(1);
  });
});

describe('writes', () => {
  it('embeds, in one request, each distinct text of the points that have no vector', async () => {
    const { on, vectorOf } = await newCollection({}, []);
    const own = { id: 'own', vector: bagOfWords('mine'), payload: { text: 'unread' } };
    await on('Upsert', { points: [...POINTS, own, { ...POINTS[0], id: 'again' }] });
    expect(inputs()).toEqual([Object.values(TEXTS).sort()]);
    expect(endpoint.requests[0]).toMatchObject({ path: '/v1/embeddings', authorization: `Bearer ${KEY}` });
    for (const [id, text] of Object.entries({ ...TEXTS, own: 'mine', again: TEXTS.cat }))
      expect(await vectorOf(id)).toEqual(floats(text));
  });

  it('embeds on a stream, with the prefixes of the model', async () => {
    const { collection, on } = await newCollection({ embedder: { name: 'e5' } }, []);
    await server.client.stream('UpsertStream', [{ request: { collection, points: [POINTS[0]] } }], admin);
    expect(ids(await on('Search', { text: 'cat' }))).toEqual(['cat']);
    expect(inputs()).toEqual([[`passage: ${TEXTS.cat}`], ['query: cat']]);
    expect(endpoint.requests[0]!.authorization).toBeUndefined();
  });

  it('embeds again only when an update changes the text', async () => {
    const point = { id: 'a', payload: { doc: { body: 'old' } } };
    const { on, vectorOf } = await newCollection({ embedder: { path: 'doc.body' } }, [point]);
    const patch = (payload: object) => on('Update', { points: [{ id: 'a', payload }] });
    await patch({ doc: { title: 'x' }, body: 'y' });
    expect([inputs(), await vectorOf('a')]).toEqual([[], floats('old')]);
    await patch({ doc: { body: ['new', 'words'] } });
    for (const payload of [{ doc: null }, { doc: { body: null } }, { doc: { body: 7 } }])
      await expect(patch(payload)).rejects.toMatchObject(
        refusal(Status.INVALID_ARGUMENT, 'would leave no text'),
      );
    expect(await vectorOf('a')).toEqual(floats('new words'));
  });

  it('names a point without text before anything is embedded', async () => {
    const { on } = await newCollection({}, []);
    await expect(
      on('Upsert', { points: [...POINTS, { id: 'blank', payload: { text: ' ' } }] }),
    ).rejects.toMatchObject(
      refusal(Status.INVALID_ARGUMENT, 'points[3] ("blank"): payload has no text at "text"'),
    );
    expect(inputs()).toEqual([]);
  });

  it('knows a retry whose vectors differ, and another text under the same id', async () => {
    const { on, vectorOf } = await newCollection({}, []);
    const request = { points: POINTS, request_id: 'once' };
    const first = await on('Upsert', request);
    endpoint.next.push((rows) =>
      rows.map((row) => ({ ...row, embedding: row.embedding.map((x) => x + 1e-4) })),
    );
    expect(await on('Upsert', request)).toEqual(first);
    expect(await vectorOf('cat')).toEqual(floats(TEXTS.cat));
    const points = POINTS.map(({ id }) => ({ id, payload: { text: 'other' } }));
    await expect(on('Upsert', { ...request, points })).rejects.toMatchObject({
      code: Status.INVALID_ARGUMENT,
    });
  });

  it('embeds once although the router has to start over', async () => {
    const { on, vectorOf } = await newCollection({}, []);
    endpoint.next.push(async (rows) => {
      await on('UpdateCollection', { payload_indexes: [{ path: 'a', type: 'number' }] });
      await on('Count');
      return rows;
    });
    await on('Upsert', { points: POINTS });
    expect([endpoint.requests.length, await vectorOf('dog')]).toEqual([1, floats(TEXTS.dog)]);
  });
});

describe('an endpoint that misbehaves', () => {
  it('is waited for as it asks, and tried again after a failure or a stall', async () => {
    const { on, vectorOf } = await newCollection({ embedder: { name: 'twin' } }, []);
    endpoint.next.push({ status: 429, headers: { 'retry-after': '1' } }, { status: 503 }, 'stall');
    await on('Upsert', { points: POINTS });
    expect(endpoint.requests[1]!.atMs - endpoint.requests[0]!.atMs).toBeGreaterThanOrEqual(1000);
    expect(await vectorOf('car')).toEqual(floats(TEXTS.car));
  });

  const echo = { error: { message: `bad header: Bearer ${KEY}` } };
  it.each<[string, Misdeed, Status, string]>([
    ['fails', { status: 500, body: echo }, Status.UNAVAILABLE, 'HTTP 500'],
    ['refuses the key', { status: 401, body: echo }, Status.FAILED_PRECONDITION, 'check its key'],
    ['refuses the text', { status: 400, body: echo }, Status.INVALID_ARGUMENT, 'refused the text'],
    ['drops a row', (rows) => rows.slice(1), Status.INTERNAL, 'rows for'],
    [
      'shortens its rows',
      (rows) => rows.map((row) => ({ ...row, embedding: [1, 2] })),
      Status.INTERNAL,
      'were expected',
    ],
  ])('stores nothing of a batch if it %s in the end', async (_, misdeed, code, words) => {
    const { on } = await newCollection({}, []);
    const points = Array.from({ length: 40 }, (_, at) => ({ id: `${at}`, payload: { text: `text ${at}` } }));
    endpoint.always = (input) => (input.length === 8 ? misdeed : undefined);
    const error = await on('Upsert', { points }).catch((thrown: unknown) => thrown);
    expect(error).toMatchObject(refusal(code, words));
    expect((await on('Count')).count).toBe(0);
    expect(`${error.details}${server.logs()}`).not.toMatch(/horse/);
  });

  it('is refused if its vectors have changed in size', async () => {
    const { on } = await newCollection();
    endpoint.next.push((rows) => rows.map((row) => ({ ...row, embedding: [1, 2] })));
    await expect(on('Search', { text: 'cat' })).rejects.toMatchObject(
      refusal(Status.FAILED_PRECONDITION, 'gave a vector of 2 values, but the dimension is 64'),
    );
  });

  it('is hung up on when the client gives up', async () => {
    const { collection } = await newCollection({}, []);
    const abort = new AbortController();
    endpoint.next.push('stall');
    const upsert = server.client.upsert({ collection, points: POINTS }, { ...admin, signal: abort.signal });
    await eventually(() => endpoint.requests.length === 1);
    abort.abort();
    await expect(upsert).rejects.toMatchObject({ code: Status.CANCELLED });
    await eventually(() => endpoint.open === 0, { timeoutMs: 20_000 });
  });

  it('passes on a rate limit that is too long to wait for, and counts it', async () => {
    const { collection } = await newCollection({ embedder: { name: 'e5' } }, []);
    endpoint.next.push({ status: 429, headers: { 'retry-after': '120' } });
    const { status, headers } = await rest('POST', `/v1/collections/${collection}/points/search`, {
      text: 'a',
    });
    expect([status, Number(headers.get('retry-after')) > 100]).toEqual([429, true]);
    const { text } = await rest('GET', '/metrics');
    expect(text).toContain('nearcast_embedding_calls_total{embedder="e5",code="RESOURCE_EXHAUSTED"} 1');
    expect(text).toMatch(/nearcast_embedding_duration_seconds_count{embedder="remote"} [1-9]/);
  });
});

describe('searches', () => {
  const text_fields = [{ path: 'text' }];

  it('match by meaning, by words, or by both', async () => {
    const { on } = await newCollection({ text_fields });
    const search = async (request: object) => (await on('Search', request)).hits;
    const [text, vector] = ['sleeping dog', bagOfWords('sleeping dog')];
    const fusion = { weights: [3, 1] };
    const [byVector, byBoth] = [await search({ vector }), await search({ vector, text, fusion })];
    expect(ids({ hits: await search({ text, text_mode: 'keyword' }) }).sort()).toEqual(['cat', 'dog']);
    expect(inputs()).toEqual([]);
    expect(await search({ text, text_mode: 'semantic' })).toEqual(byVector);
    expect(await search({ text, fusion })).toEqual(byBoth);
    await expect(search({ text, vector, text_mode: 'semantic' })).rejects.toMatchObject(
      refusal(Status.INVALID_ARGUMENT, 'dense query of its own'),
    );
  });

  it('are semantic without text fields, and share a request in a batch', async () => {
    const { on } = await newCollection();
    const searches = [{ text: 'dog' }, { vector: bagOfWords('cat') }, { text: 'race' }].map((one) => ({
      ...one,
      k: 1,
    }));
    expect((await on('SearchBatch', { searches })).results.map(ids)).toEqual([['dog'], ['cat'], ['car']]);
    expect(inputs()).toEqual([['dog', 'race']]);
    await expect(on('Search', { text: 'dog', text_mode: 'hybrid' })).rejects.toMatchObject(
      refusal(Status.INVALID_ARGUMENT, 'has no text_fields'),
    );
  });

  it('on a stream fail alone, and do not wait for the embedder without need', async () => {
    const { collection } = await newCollection();
    let release!: () => void;
    const released = new Promise<void>((resolve) => (release = resolve));
    endpoint.always = (input) =>
      input.includes('bad') ? { status: 400 } : (rows) => released.then(() => rows);
    const stream = server.client.openStream('SearchStream', admin);
    const answers: any[] = [];
    stream.on('data', (answer) => answers.push(answer));
    const queries = [{ text: 'dog' }, { text: 'bad' }, { vector: bagOfWords('cat') }];
    queries.forEach((query, at) => stream.write({ tag: `${at}`, request: { collection, k: 1, ...query } }));
    stream.end();
    await eventually(() => answers.length === 2);
    release();
    await eventually(() => answers.length === 3);
    const outcomes = answers
      .sort((a, b) => a.tag - b.tag)
      .map(({ error, result }) => error?.message ?? ids(result));
    expect(outcomes).toEqual([['dog'], expect.stringContaining('refused the text'), ['cat']]);
  });
});

it('keeps the model through a backup, and refuses an embedder that has since got another', async () => {
  const { collection, on } = await newCollection();
  const tenants = await newCollection({ multi_tenant: true }, []);
  await tenants.on('Upsert', { tenant: 'alice', points: POINTS });
  await call('CreateBackup', { name: 'b', collections: [collection, tenants.collection] });
  await on('DeleteCollection');
  await server.restart('SIGKILL', { embedderModel: 'newer' });
  await call('RestoreBackup', { name: 'b', collections: [collection] });

  const changed = refusal(
    Status.FAILED_PRECONDITION,
    'now has the model "newer", but the vectors are by "words"',
  );
  await expect(on('Search', { text: 'dog' })).rejects.toMatchObject(changed);
  await expect(on('Upsert', { points: POINTS })).rejects.toMatchObject(changed);
  await expect(on('UpdateCollection', { embedder: {} })).rejects.toMatchObject(
    refusal(Status.INVALID_ARGUMENT, 'go by "words"'),
  );
  expect(ids(await on('Search', { vector: bagOfWords('dog'), k: 1 }))).toEqual(['dog']);
  await on('UpdateCollection', { embedder: { name: 'twin' } });
  expect(ids(await on('Search', { text: 'dog', k: 1 }))).toEqual(['dog']);

  const { collection: new_name } = await newCollection({ multi_tenant: true }, []);
  await expect(
    call('RestoreBackup', { name: 'b', collections: [tenants.collection], tenant: 'alice', new_name }),
  ).rejects.toMatchObject(refusal(Status.FAILED_PRECONDITION, 'model is "newer", not "words"'));
});
