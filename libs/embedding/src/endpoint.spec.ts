import { setImmediate as nextTurn } from 'node:timers/promises';
import { Call, Status, type StatusError } from '@nearcast/platform';
import fc from 'fast-check';
import { BATCH_BYTES } from './batches';
import { Embedder, MAX_PENDING_TEXTS } from './embedder';
import { retryAfterMs } from './endpoint-reply';
import type { EmbedderOptions } from './options';
import { bagOfWords, type Misdeed, MockEndpoint } from './testing';

const KEY = 'sk-correct-horse-battery';

let endpoint: MockEndpoint;
beforeAll(async () => (endpoint = await MockEndpoint.start()));
beforeEach(() => endpoint.reset());
afterAll(() => endpoint.close());

const open = (options: Partial<EmbedderOptions> = {}) =>
  new Embedder({ name: 'e', model: 'words', url: endpoint.url, key: KEY, ...options });
const embed = (embedder = open(), call = new Call()) => embedder.embed(['a', 'b'], 'document', call);
const vectorsOf = (...texts: string[]) => texts.map((text) => new Float32Array(bagOfWords(text)));
const failure = (code: Status, words: string) => ({ code, message: expect.stringContaining(words) });
const errorOf = (work: Promise<unknown>) => work.catch((error: unknown) => error) as Promise<StatusError>;
const withValues =
  (embedding: unknown): Misdeed =>
  (rows) => [rows[0], { index: 1, embedding }];

async function until(holds: () => boolean) {
  while (!holds()) await nextTurn();
}

it('gives each text its vector, however they are batched and the rows are ordered', async () => {
  const texts = fc.array(fc.string({ unit: 'grapheme', maxLength: 20 }), { maxLength: 12 });
  const small = fc.integer({ min: 1, max: 4 });
  await fc.assert(
    fc.asyncProperty(texts, small, small, small, async (given, batchSize, concurrency, turn) => {
      endpoint.reset();
      endpoint.always = () => (rows) => [...rows.slice(turn), ...rows.slice(0, turn).reverse()];
      expect(await open({ batchSize, concurrency }).embed(given, 'query', new Call())).toEqual(
        vectorsOf(...given),
      );
      expect(endpoint.requests).toHaveLength(Math.ceil(given.length / batchSize));
    }),
    { seed: 1, numRuns: 20 },
  );
});

it('ends a batch at its size in bytes', async () => {
  const texts = [0.4, 0.4, 0.4, 1.5].map((share) => 'é'.repeat((share * BATCH_BYTES) / 2));
  await open().embed(texts, 'document', new Call());
  expect(endpoint.requests.map(({ input }) => input.length).sort()).toEqual([1, 1, 2]);
});

it('sends the prefix, the dimensions and the key, and cuts a text between characters', async () => {
  const embedder = open({ queryPrefix: 'q: ', dimensions: 8, maxCharacters: 3 });
  expect((await embedder.embed(['ab😀'], 'query', new Call()))[0]).toHaveLength(8);
  expect(endpoint.requests).toMatchObject([
    { model: 'words', input: ['q: ab'], dimensions: 8, authorization: `Bearer ${KEY}` },
  ]);
});

it.each([
  ['', '/v1/embeddings'],
  ['/openai/v1/', '/openai/v1/embeddings'],
  ['/x/embeddings?api-version=1', '/x/embeddings?api-version=1'],
])('takes the URL "%s" for %s', async (given, path) => {
  await embed(open({ url: new URL(endpoint.url).origin + given }));
  expect(endpoint.requests[0]!.path).toBe(path);
});

describe('load', () => {
  it('keeps to its concurrency, and lets a search pass a bulk load', async () => {
    const embedder = open({ batchSize: 1, concurrency: 2 });
    const bulk = embedder.embed(new Array<string>(20).fill('bulk'), 'document', new Call());
    await Promise.all([bulk, embedder.embed(['query'], 'query', new Call())]);
    expect(endpoint.mostOpen).toBeLessThanOrEqual(2);
    expect(endpoint.requests.findIndex(({ input }) => input[0] === 'query')).toBeLessThan(10);
  });

  it('refuses what its queue cannot hold, and frees everything when calls are cancelled', async () => {
    const [embedder, call] = [open({ concurrency: 1 }), new Call()];
    endpoint.next.push('stall');
    const full = embedder.embed(new Array<string>(MAX_PENDING_TEXTS).fill('a'), 'document', call);
    const queued = embedder.embed(['b'], 'query', call);
    await expect(embed(embedder)).rejects.toMatchObject({
      code: Status.RESOURCE_EXHAUSTED,
      retryDelayMs: 500,
    });
    await until(() => endpoint.requests.length === 1);
    call.cancel();
    expect(await Promise.all([full, queued].map(errorOf))).toMatchObject([
      { code: Status.CANCELLED },
      { code: Status.CANCELLED },
    ]);
    await until(() => endpoint.open === 0);
    expect([await embed(embedder), endpoint.requests.length]).toEqual([vectorsOf('a', 'b'), 2]);
  });

  it('sends no further batch of a call that has failed', async () => {
    const embedder = open({ batchSize: 1, concurrency: 2 });
    endpoint.next.push('stall', { status: 400 });
    await expect(embedder.embed(['a', 'b', 'c', 'd'], 'query', new Call())).rejects.toThrow('refused');
    await until(() => endpoint.open === 0);
    expect(endpoint.requests).toHaveLength(2);
  });
});

describe('retries', () => {
  it.each<Misdeed>([
    { status: 429 },
    { status: 502 },
    { status: 408 },
    'hang up',
    'stall',
    'stall in the body',
  ])('get past %j', async (misdeed) => {
    endpoint.next.push(misdeed);
    const embedder = open({ timeoutMs: 300 });
    expect(await embed(embedder)).toEqual(vectorsOf('a', 'b'));
    expect(embedder.retries).toBeGreaterThan(0);
  });

  it('wait for Retry-After', async () => {
    endpoint.next.push({ status: 429, headers: { 'retry-after': '0.5' } });
    await embed();
    expect(endpoint.requests[1]!.atMs - endpoint.requests[0]!.atMs).toBeGreaterThanOrEqual(500);
  });

  it.each([() => '40', () => new Date(Date.now() + 40_000).toUTCString()])(
    'give up at once if Retry-After is past the deadline, and so do other calls (%#)',
    async (header) => {
      const embedder = open();
      endpoint.next.push({ status: 429, headers: { 'retry-after': header() } });
      for (let calls = 0; calls < 2; calls++) {
        const { code, retryDelayMs } = await errorOf(embed(embedder, Call.within(20_000)));
        expect([code, retryDelayMs! > 20_000, retryDelayMs! <= 40_000]).toEqual([
          Status.RESOURCE_EXHAUSTED,
          true,
          true,
        ]);
      }
      expect(endpoint.requests).toHaveLength(1);
    },
  );

  it.each(['soon', '-5', '', 'Thu, 01 Jan 1970 00:00:00 GMT'])('ignore the Retry-After %j', (header) => {
    expect(retryAfterMs(header)).toBe(0);
  });

  it('end at the deadline', async () => {
    endpoint.always = () => 'stall';
    await expect(embed(open(), Call.within(100))).rejects.toMatchObject({ code: Status.DEADLINE_EXCEEDED });
  });

  it('end after five attempts, and do not say where the endpoint is', async () => {
    endpoint.always = () => 'hang up';
    const error = await errorOf(embed());
    expect(error).toMatchObject({ ...failure(Status.UNAVAILABLE, 'cannot be reached'), name: 'StatusError' });
    expect([endpoint.requests.length, error.cause, error.message.includes('127.0')]).toEqual([
      5,
      undefined,
      false,
    ]);
  });
});

describe('a wrong answer', () => {
  it.each<[Misdeed, string]>([
    [{ status: 200, body: '<html>' }, 'is not JSON'],
    [{ status: 200, body: 'null' }, 'is not JSON'],
    [{ status: 200, body: ' '.repeat(2 << 20) }, 'is too large'],
    [(rows) => rows.slice(1), '1 rows for 2 texts'],
    [(rows) => [...rows, rows[0]], '3 rows for 2 texts'],
    [(rows) => [rows[0], rows[0]], 'each "index" from 0 to 1 once'],
    [(rows) => rows.map((row) => ({ ...row, index: row.index + 1 })), 'each "index"'],
    [(rows) => [rows[0], null], 'not a list of numbers'],
    [withValues([1, null]), 'not a list of numbers'],
    [withValues([]), 'of 0 values'],
    [withValues([1, 2]), 'of 2 values where 64 were expected'],
    [withValues(new Array(64).fill(1e39)), 'not a finite float32'],
    [withValues(new Array(64).fill(0)), 'all zeros'],
  ])('is refused without a retry (%#)', async (misdeed, words) => {
    endpoint.next.push(misdeed);
    await expect(embed()).rejects.toMatchObject(failure(Status.INTERNAL, words));
    expect(endpoint.requests).toHaveLength(1);
  });

  it('is one that ignores `dimensions`', async () => {
    endpoint.next.push((rows) => rows.map((row) => ({ ...row, embedding: [1, 2] })));
    await expect(embed(open({ dimensions: 8 }))).rejects.toThrow('where 8 were expected');
  });
});

describe('the key', () => {
  it('follows no redirect', async () => {
    endpoint.next.push({ status: 307, headers: { location: `${endpoint.url}/elsewhere` } });
    await expect(embed()).rejects.toMatchObject(
      failure(Status.FAILED_PRECONDITION, 'redirects are not followed'),
    );
    expect(endpoint.requests).toHaveLength(1);
  });

  it.each([
    [400, `bad ${KEY}`],
    [400, 'bad sk-corr***ttery'],
    [422, 'bad request to 127.0.0.1'],
    [401, 'bad key'],
    [404, 'bad model'],
  ])('is not passed on from an answer %d "%s"', async (status, message) => {
    endpoint.next.push({ status, body: { error: { message } } });
    const error = await errorOf(embed());
    expect([error.message.includes(`HTTP ${status}`), error.message.includes('bad')]).toEqual([true, false]);
  });

  it('does not keep a complaint about the text from the client', async () => {
    endpoint.next.push({ status: 400, body: { error: { message: 'over 8192 tokens' } } });
    await expect(embed()).rejects.toMatchObject(failure(Status.INVALID_ARGUMENT, '"over 8192 tokens"'));
  });
});
