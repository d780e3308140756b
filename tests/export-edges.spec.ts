import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { finished, launch, startServe, temporaryFolder, type TestServer } from './testing';

const SCHEMA = {
  node_labels: ['Person'],
  edge_labels: [{ name: 'KNOWS', source_labels: ['Person'], target_labels: [] }],
};
const TENANTS = ['$shared', 'alice', 'bob'];

let server: TestServer;
let folder: string;

/** `"$@"` in the script is the command. */
const shell = (script: string) =>
  finished(
    launch([], { cwd: folder, under: ['sh', '-c', script, 'sh'], env: { NEARCAST_URL: server.httpAddress } }),
  );

async function call(path: string, body?: object, method = body ? 'POST' : 'GET') {
  const reply = await server.rest(method, `/v1/collections${path}`, body);
  expect(reply.body.error).toBeUndefined();
  return reply.body;
}
const edgesOf = async (name: string, tenant?: string) =>
  (await call(`/${name}/edges/list`, { tenant, limit: 10_000 })).edges;

/** Each point knows the next `degree`, in a ring. */
async function fill(name: string, tenant: string | undefined, count: number, degree: number) {
  const numbers = Array.from({ length: count }, (_, n) => n);
  const points = numbers.map((n) => ({
    ...{ id: `p${n}`, vector: [1, n], sparse: { terms: { indices: [n], values: [1] } } },
    payload: { _labels: ['Person'], n, text: 'é' },
  }));
  const edges = numbers.flatMap((n) =>
    numbers.slice(0, degree).map((step) => ({
      ...{ source: `p${n}`, label: 'KNOWS', target: `p${(n + step + 1) % count}` },
      properties: step === 0 ? { n, nested: [null, { source: '\n' }] } : undefined,
    })),
  );
  await call(`/${name}/points/upsert`, { tenant, points });
  if (degree > 0) await call(`/${name}/edges/add`, { tenant, edges });
}

beforeAll(async () => {
  server = await startServe({ shards: 2 });
  folder = temporaryFolder();
  await call('', { name: 'users', dimension: 2, multi_tenant: true, graph_schema: SCHEMA });
  await call('', { name: 'ring', dimension: 2 });
  await Promise.all([
    fill('users', '$shared', 600, 4),
    fill('users', 'alice', 3, 1),
    fill('users', 'bob', 2, 0),
    fill('ring', undefined, 6, 1),
  ]);
});

it.each(['jsonl', 'parquet'])('imports to the same edges and schema, also twice: %s', async (format) => {
  const load = `"$@" import all.${format} --collection ${format}`;
  const { code, stdout } = await shell(`"$@" export all.${format} --collection users && ${load} && ${load}`);
  expect([code, stdout.match(/605 points and 2,403 edges/g)?.length]).toEqual([0, 3]);
  for (const tenant of TENANTS) expect(await edgesOf(format, tenant)).toEqual(await edgesOf('users', tenant));
  expect(await call(`/${format}`)).toMatchObject({ graph_schema: SCHEMA, point_count: 605 });
});

it('gives a Parquet file without edges no column for them', async () => {
  expect(await shell('"$@" export bob.parquet --collection users --tenant bob')).toMatchObject({
    code: 0,
    stdout: expect.stringContaining('2 points of'),
  });
  expect(readFileSync(join(folder, 'bob.parquet')).includes('$edge')).toBe(false);
});

it('leaves out the edges that a filter cuts, and says how many', async () => {
  const { code, stderr } = await shell(
    `"$@" export --collection ring --filter '{"n": {"$lt": 3}}' | "$@" import - --collection arc --tenant t --id-prefix x`,
  );
  expect([code, stderr]).toEqual([
    0,
    expect.stringMatching(/3 points and 2 edges.*\nLeft out 2 edges .*filter/),
  ]);
  expect(await edgesOf('arc', 't')).toMatchObject([
    { source: 'xp0', target: 'xp1' },
    { source: 'xp1', target: 'xp2' },
  ]);
});

it('brings along what was stored before the schema that refuses it', async () => {
  await call('', { name: 'older', dimension: 2 });
  await fill('older', undefined, 3, 1);
  const graph_schema = { node_labels: ['City'], edge_labels: [] };
  await call('/older', { graph_schema }, 'PATCH');
  expect(await shell('"$@" export --collection older | "$@" import - --collection newer')).toMatchObject({
    code: 0,
  });
  expect(await edgesOf('newer')).toEqual(await edgesOf('older'));
  expect(await call('/newer')).toMatchObject({ graph_schema, point_count: 3 });
});

it('adds edges that stand before their ends, and names the line of one whose end is missing', async () => {
  const edge = (source: string, target: string) => ({ $edge: { source, label: 'L', target } });
  const rows = [
    edge('a', 'b'),
    edge('a', 'gone'),
    { id: 'a' },
    edge('lost', 'b'),
    edge('b', 'a'),
    { id: 'b' },
  ];
  writeFileSync(join(folder, 'loose.jsonl'), rows.map((row) => JSON.stringify(row)).join('\n'));
  expect(await shell('"$@" import loose.jsonl --collection loose')).toMatchObject({
    code: 1,
    stderr: expect.stringContaining('line 2: target "gone" does not exist'),
  });
  const { code, stdout } = await shell('"$@" import loose.jsonl --collection loose --skip-bad-rows --json');
  const { bad_rows, ...counts } = JSON.parse(stdout);
  expect([code, counts]).toMatchObject([3, { rows: 6, stored: 4, edges: 2 }]);
  expect(bad_rows.map(({ place }: any) => place).sort()).toEqual(['line 2', 'line 4']);
  expect(await edgesOf('loose')).toMatchObject([edge('a', 'b').$edge, edge('b', 'a').$edge]);
});

it('asks only the small tenants that have edges for them', async () => {
  const listings = async () =>
    Number(
      /calls_total\{method="GraphService.ListEdges",code="OK"\} (\d+)/.exec(
        (await server.rest('GET', '/metrics')).text,
      )?.[1] ?? 0,
    );
  await call('', { name: 'many', dimension: 2, multi_tenant: true });
  await Promise.all(Array.from({ length: 120 }, (_, n) => fill('many', `t${n}`, 2, n === 99 ? 1 : 0)));
  const before = await listings();
  const { stdout } = await shell('"$@" export many.jsonl --collection many --json');
  expect(JSON.parse(stdout)).toMatchObject({ points: 240, edges: 2, edges_left_out: 0 });
  expect(await listings()).toBe(before + 1);
});
