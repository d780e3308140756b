/** Random calls of MuopDB's protocol, against a list of documents for each user. */
import fc from 'fast-check';
import { startServe, type TestServer } from './testing';
import { and, attributesOf, halvesOf, ids, indexServer, uuidOf } from './testing/muopdb';

/** Each word with its stem. */
const STEMS: Record<string, string> = { run: 'run', Running: 'run', cat: 'cat', cats: 'cat', red: 'red' };
const VALUES = [0n, 1n, 9n, 10n, 2n ** 53n + 1n, 2n ** 64n - 1n, 2n ** 64n, 2n ** 127n, 2n ** 128n - 1n];
const INTEGERS = ['0', '-7', '9007199254740992', '9007199254740993', '-9223372036854775808'];
const SCHEMA = { title: 'TEXT', 'a.b': 'KEYWORD', $tags: 'VECTOR_KEYWORD', n: 'INT' };

const word = fc.constantFrom(...Object.keys(STEMS));
const words = fc.array(word, { minLength: 1, maxLength: 2 }).map((list) => list.join(' '));
const integer = fc.constantFrom(...INTEGERS);
const text = words.map((text_value) => ({ text_value }));
const keyword = words.map((keyword_value) => ({ keyword_value }));
const attributes = fc.record(
  {
    title: text,
    'a.b': keyword,
    $tags: fc.array(word, { maxLength: 3 }).map((values) => ({ vector_keyword_value: { values } })),
    n: integer.map((int_value) => ({ int_value })),
    note: fc.oneof(text, keyword),
    '%texts': text,
    list: fc.array(integer, { maxLength: 3 }).map((values) => ({ vector_int_value: { values } })),
  },
  { requiredKeys: [] },
);
const term = fc.oneof(
  {
    weight: 3,
    arbitrary: fc.record({ path: fc.constantFrom('title', 'a.b', '$tags', 'note', '%texts'), value: words }),
  },
  { weight: 1, arbitrary: fc.record({ path: fc.constantFrom('n', 'list'), value: integer }) },
);
const { filter } = fc.letrec<{ filter: any }>((tie) => {
  const operands = fc.record({ filters: fc.array(tie('filter'), { maxLength: 3 }) });
  const kinds: any[] = [{ contains: term }, { not_contains: term }, { and: operands }, { or: operands }];
  return { filter: fc.oneof({ maxDepth: 3 }, ...kinds.map((kind) => fc.record<any>(kind))) };
});
const id = fc.constantFrom(...VALUES);
const vector = fc.array(fc.integer({ min: -2, max: 2 }), { minLength: 3, maxLength: 3 });
const step = fc.record({
  users: fc.array(id, { minLength: 1, maxLength: 3 }),
  documents: fc.array(fc.record({ id, vector, attributes }), { maxLength: 5 }),
  write: fc.constantFrom('Insert', 'InsertPacked', 'Remove'),
  readers: fc.array(id, { maxLength: 4 }),
  byUuid: fc.boolean(),
  query: vector,
  count: fc.integer({ min: 1, max: 12 }),
  filter,
});

function has(document: any, { path, value }: any): boolean {
  const attribute = document[path] ?? {};
  if (attribute.text_value !== undefined) {
    const stems = attribute.text_value.split(' ').map((one: string) => STEMS[one]);
    return value.split(' ').every((one: string) => stems.includes(STEMS[one]));
  }
  return Object.values<any>(attribute).some((held) => (held.values ?? [held]).includes(value));
}

function matches(document: any, { and: all, or: any, contains, not_contains }: any): boolean {
  if (all) return all.filters.every((inner: any) => matches(document, inner));
  if (any) return any.filters.some((inner: any) => matches(document, inner));
  return contains ? has(document, contains) : !has(document, not_contains);
}

function packed(value: bigint): Buffer {
  const bytes = Buffer.alloc(16);
  bytes.writeBigUInt64LE(value % 2n ** 64n);
  bytes.writeBigUInt64LE(value >> 64n, 8);
  return bytes;
}

const ascending = (a: bigint, b: bigint) => Number(a - b);
const inFull = (value: bigint) => ({ ...halvesOf(value), uuid: uuidOf(value) });

let server: TestServer;
const inCollection = (collection: string) =>
  indexServer((name, request) => server.client.call(name, request), collection);

beforeAll(async () => {
  server = await startServe({ shards: 3 });
});

it('lists more matches than one page of ours holds', async () => {
  const rpc = inCollection('pages');
  const numbers = Array.from({ length: 10_010 }, (_, n) => n);
  await rpc('CreateCollection', { num_features: 1 });
  await rpc('Insert', { user_ids: ids(1), doc_ids: ids(...numbers), vectors: numbers });
  const { doc_ids } = await rpc('TermSearch', { user_ids: ids(1), filter: and(), limit: 10_005 });
  expect(doc_ids.map(({ low_id }: any) => Number(low_id))).toEqual(numbers.slice(0, 10_005));
});

it('answers as a list of documents for each user would', async () => {
  const rpc = inCollection('model');
  const schema = Object.entries(SCHEMA).map(([name, type]) => ({ name, type: `ATTRIBUTE_TYPE_${type}` }));
  await rpc('CreateCollection', { num_features: 3, attribute_schema: { attributes: schema } });
  const model = new Map(VALUES.map((user) => [user, new Map<bigint, any>()]));
  let selective = 0;

  for (const { users, documents, write, readers, byUuid, query, count, filter } of fc.sample(step, {
    seed: 8,
    numRuns: 150,
  })) {
    const encode = (value: bigint) => (byUuid ? { uuid: uuidOf(value).toUpperCase() } : halvesOf(value));
    const vectors = documents.flatMap((document) => document.vector);
    const isPacked = write === 'InsertPacked';
    await rpc(write, {
      user_ids: users.map(encode),
      doc_ids: isPacked
        ? Buffer.concat(documents.map(({ id }) => packed(id)))
        : documents.map(({ id }) => encode(id)),
      vectors: isPacked ? Buffer.from(Float32Array.from(vectors).buffer) : vectors,
      attributes: attributesOf(...documents.map((document) => document.attributes)),
    });
    for (const held of users.map((user) => model.get(user)!)) {
      for (const document of documents) {
        if (write === 'Remove') held.delete(document.id);
        else held.set(document.id, document);
      }
    }

    const user_ids = readers.map(encode);
    const all = [...new Set(readers)].flatMap((user) => [...model.get(user)!.values()]);
    const matching = all.filter((document) => matches(document.attributes, filter));
    if (matching.length > 0 && matching.length < all.length) selective++;
    for (const [where_document, candidates] of [
      [undefined, all],
      [filter, matching],
    ]) {
      const nearest = (candidates as any[])
        .map(({ id, vector }) => ({ id, score: Math.hypot(...query.map((value, at) => value - vector[at])) }))
        .map(({ id, score }) => ({ id, score: Math.fround(score) }))
        .sort((a, b) => a.score - b.score || ascending(a.id, b.id))
        .slice(0, count);
      expect(
        await rpc('Search', { user_ids, vector: query, where_document, params: { top_k: count } }),
      ).toEqual({
        doc_ids: nearest.map(({ id }) => inFull(id)),
        scores: nearest.map(({ score }) => score),
        num_pages_accessed: '0',
      });
    }
    const lowest = [...new Set(matching.map(({ id }) => id))].sort(ascending).slice(0, count);
    expect(await rpc('TermSearch', { user_ids, filter, limit: count })).toEqual({
      doc_ids: lowest.map(inFull),
      num_docs: String(lowest.length),
    });
  }
  expect(selective).toBeGreaterThan(40);
});
