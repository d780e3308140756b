import { Readable } from 'node:stream';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { jsonText, writePoints } from '..';
import { MOST_ROW_LENGTH } from '../table';
import { read } from '../testing/read';

it.each([
  ['{"id": 1, "a": {"n": [9007199254740993]}}', /"a.n" is 9007199254740993, .*--as-text "a.n"/],
  ['{"id": 1, "n": 1e999}', /"n" is Infinity/],
  ['{"id": 1.5}', /the id is 1.5/],
  ['{"id": null}', /has no id/],
  ['{"id": 1, "vector": [1, 1e39]}', /value 2 .*float32/],
  ['{"id": 1, "vector": [1, null]}', /value 2 .*missing/],
  ['{"id": 1, "vector": "[1,,2]"}', /value 2 /],
  ['{"id": 1, "vector": "[0,5, 1,5]"}', /may be decimal/],
  ['{"id": 1, "vector": "[0.1 0.2 ... 0.9]"}', /NumPy shortens/],
  ['{"id": 1, "vector": {"a": [1], "b": [2]}}', /2 named vectors/],
  ['{"id": 1, "a": 1, "metadata": {"a": 2}}', /different values for "a"/],
  ['{"id": 1, "sparse": {"s": {"indices": [1, 1], "values": [1, 2]}}}', /distinct/],
  ['{"id": 1, "ttl_seconds": -1}', /ttl_seconds is -1/],
  [`{"id": 1, "a": ${'['.repeat(200)}${']'.repeat(200)}}`, /nested/],
  ['{"id": 1,', /not valid JSON/],
  ['7', /expected an object/],
])('reports the line of bad row %#, and goes on', async (line, problem) => {
  const { points, bad } = await read(`{"id": "a"}\n\n${line}\n{"id": "b"}`);
  expect(points.map(({ id }) => id)).toEqual(['a', 'b']);
  expect(bad).toEqual([expect.stringMatching(/^line 3: /)]);
  expect(bad[0]).toMatch(problem);
});

it('keeps long integers as text when told to, also under an object column', async () => {
  const line = '{"id": 18446744073709551615, "metadata": {"n": -9007199254740993, "m": 9007199254740992}}';
  for (const path of ['n', 'metadata.n']) {
    expect((await read(line, { asText: [path] })).points).toEqual([
      { id: '18446744073709551615', payload: { n: '-9007199254740993', m: 2 ** 53 } },
    ]);
  }
});

it('reads the exports of Pinecone, Qdrant and Chroma', async () => {
  const sparse = { indices: [3], values: [0.5] };
  const point = { id: '1', vector: [1, 2], payload: { text: 't' } };
  const pointsOf = async (value: object) => (await read(JSON.stringify(value))).points;
  expect(
    await pointsOf({
      vectors: [{ id: '1', values: [1, 2], sparse_values: sparse, metadata: { text: 't' } }],
    }),
  ).toEqual([{ ...point, sparse: { sparse } }]);
  expect(
    await pointsOf({
      result: { points: [{ id: 1, vector: { '': [1, 2], terms: sparse }, payload: { text: 't' } }] },
    }),
  ).toEqual([{ ...point, sparse: { terms: sparse } }]);
  expect(
    await pointsOf({ ids: ['1'], embeddings: [[1, 2]], metadatas: [{}], documents: ['t'], uris: null }),
  ).toEqual([point]);
});

it("tells a row's own lists from a list of rows", async () => {
  expect((await read('{"id": 1, "text": "t", "items": [{"a": 1}]}')).points).toEqual([
    { id: '1', payload: { text: 't', items: [{ a: 1 }] } },
  ]);
  expect((await read('{"points": []}')).points).toEqual([]);
  const two = '{"a": [{"id": 1}], "b": [{"id": 2}]}';
  await expect(read(two)).rejects.toThrow('both "a" and "b" hold rows; choose with --rows-key');
  expect((await read(two, { rowsKey: 'b' })).points).toEqual([{ id: '2', payload: {} }]);
});

it('makes ids from content, whatever the format and the order of keys', async () => {
  const ids = async (text: string) => (await read(text)).points.map(({ id }) => id);
  const [first, second] = await ids(
    '{"vector": [1, 2], "a": 1, "b": "x"}\n{"vector": [1, 3], "a": 1, "b": "x"}',
  );
  expect(first).not.toBe(second);
  expect(await ids('b,a,embedding\nx,1,[1 2]')).toEqual([first]);
  expect(await ids('b,a,embedding\ny,1,[1 2]')).not.toEqual([first]);
});

it('fails on a document or a gzip stream that is cut anywhere', async () => {
  const text = '{"points": [\n{"id": "a", "n": 12},\n{"id": "b"}\n]}';
  for (const whole of [Buffer.from(text), gzipSync(text)]) {
    for (let length = 2; length < whole.length; length++)
      await expect(read(whole.subarray(0, length), {}, 'a.json')).rejects.toThrow('cut short');
  }
  await expect(read('[\n{"id": 1}\n{"id": 2}]')).rejects.toThrow('line 3: not valid JSON');
});

it('gives up on a line without end', async () => {
  const endless = Buffer.concat([Buffer.from('{"id": 1}\n{"id": "'), Buffer.alloc(MOST_ROW_LENGTH, 'x')]);
  await expect(read(endless)).rejects.toThrow('line 2: the row is longer than the limit of 32 MiB');
});

it('reads back what it exports, with any keys and numbers', async () => {
  const key = fc.oneof(
    fc.constantFrom('id', 'vector', 'payload', 'Text', '__proto__', '$nearcast', 'data', ''),
    fc.string(),
  );
  const point = fc.record({
    id: fc.string({ minLength: 1, unit: 'binary' }),
    vector: fc.float32Array({ minLength: 2, maxLength: 2, noNaN: true, noDefaultInfinity: true }),
    payload: fc
      .array(fc.tuple(key, fc.jsonValue({ maxDepth: 2 })))
      .map((entries) => Object.fromEntries(entries) as any),
  });
  const collection = { dimension: 2, multi_tenant: false };
  await fc.assert(
    fc.asyncProperty(fc.array(point, { maxLength: 3 }), async (written) => {
      let text = '';
      for await (const part of writePoints('jsonl', collection, Readable.from([written])))
        text += String(part);
      const { points, file } = await read(text);
      expect(file.collection).toEqual(collection);
      expect(points).toEqual(written.map((each) => ({ ...each, vector: [...each.vector] })));
    }),
    { seed: 3, numRuns: 100 },
  );
  await expect(read(jsonText({ $nearcast: { version: 2 } }))).rejects.toThrow('export of version 2');
});
