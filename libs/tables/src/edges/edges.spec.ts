import { Readable } from 'node:stream';
import { buffer } from 'node:stream/consumers';
import { writePoints } from '..';
import { read } from '../testing/read';

it('reads back more edges than it holds in memory', async () => {
  const point = { id: 'a', tenant: 't', payload: { $edge: 1 } };
  const edges = Array.from({ length: 50 }, (_, n) => ({
    ...{ tenant: 't', source: '007', label: 'L', target: String(n) },
    properties: n === 0 ? undefined : { zero: -0, text: 'é'.repeat(50_000) },
  }));
  const collection = { multi_tenant: true, dimension: 0 };
  const found = await read(await buffer(writePoints('jsonl', collection, Readable.from([edges, [point]]))));
  expect(found.edges).toEqual(edges.map((edge, n) => ({ ...edge, place: `line ${n + 1}` })));
  expect([found.points, found.bad]).toEqual([[point], []]);
});

it('takes edges from a table, whose other cells are empty, and prefixes their ends', async () => {
  const csv = 'id,$edge\n,"{""source"": 1, ""label"": ""L"", ""target"": 2}"\n1,\n';
  const { points, edges } = await read(csv, { idPrefix: 'x' }, 'file.csv');
  expect(points).toEqual([{ id: 'x1', payload: {} }]);
  expect(edges).toEqual([{ place: 'line 2', source: 'x1', label: 'L', target: 'x2' }]);
});

it.each([
  ['{"$edge": 5}', '$edge is 5'],
  ['{"$edge": {"source": "a", "target": "b"}}', 'has no label'],
  ['{"$edge": {"source": 1.5}}', 'the source is 1.5'],
  ['{"$edge": {"weight": 1}}', 'this one has "weight"'],
  ['{"id": "b", "$edge": {}}', 'it has "id"'],
  ['{"$edge": {"source": 1, "label": "L", "target": 2, "properties": {"n": 9007199254740993}}}', '2^53'],
])('names what is wrong with %s', async (line, problem) => {
  const { bad, edges } = await read(`{"id": "a"}\n${line}\n`);
  expect([bad, edges]).toEqual([[expect.stringContaining(problem)], []]);
  expect(bad[0]).toMatch(/^line 2: /);
});
