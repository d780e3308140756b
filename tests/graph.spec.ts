import { eventually, startServe, Status, type TestServer } from './testing';

let server: TestServer;
const edge = (source: string, label: string, target: string, properties?: object) => ({
  source,
  label,
  target,
  properties,
});
const range = (count: number) => Array.from({ length: count }, (_, nth) => String(nth));
const refusal = (code: Status, details: string) => ({ code, details: expect.stringContaining(details) });

beforeAll(async () => {
  server = await startServe({ shards: 4 });
});

async function graphOf(collection: string, tenant: string, ids: string[], settings: object = {}) {
  await server.client.createCollection({
    name: collection,
    dimension: 0,
    multi_tenant: tenant !== '',
    ...settings,
  });
  await server.client.upsert({ collection, tenant, points: ids.map((id) => ({ id })) });
  return { collection, tenant };
}

const edgesOf = async (scope: object) => (await server.client.listEdges({ ...scope, limit: 10_000 })).edges;

describe.each(['', 'alice'])('with tenant "%s"', (tenant) => {
  it('writes nothing of a batch with a bad edge, and names it', async () => {
    const scope = await graphOf(`bad-${tenant}`, tenant, range(20));
    const good = range(20).map((id) => edge(id, 'L', '0'));
    const cases: [object, Status, string][] = [
      [edge('1', 'L', 'gone'), Status.NOT_FOUND, 'edges[20]: target "gone" does not exist'],
      [edge('gone', 'L', '1'), Status.NOT_FOUND, 'edges[20]: source "gone" does not exist'],
      [edge('', 'L', '1'), Status.INVALID_ARGUMENT, 'edges[20]: source is empty'],
      [edge('1', '', '1'), Status.INVALID_ARGUMENT, 'edges[20]: label has 0 bytes'],
      [
        edge('1', 'é'.repeat(65), '1'),
        Status.INVALID_ARGUMENT,
        'label has 130 bytes, but must have 1 to 128',
      ],
      [edge('1', 'L', '1', { text: 'x'.repeat(70_000) }), Status.INVALID_ARGUMENT, 'the limit is 65536'],
      [edge('1', 'L', '1', { weight: NaN }), Status.INVALID_ARGUMENT, 'edges[20]: properties'],
    ];
    for (const [bad, code, details] of cases)
      await expect(server.client.addEdges({ ...scope, edges: [...good, bad] })).rejects.toMatchObject(
        refusal(code, details),
      );
    expect(await edgesOf(scope)).toEqual([]);
  });

  it('applies a repeated request once, whatever has happened since', async () => {
    const { client } = server;
    const scope = await graphOf(`repeat-${tenant}`, tenant, range(9));
    const add = { ...scope, request_id: 'add', edges: range(8).map((id) => edge(id, 'L', '8')) };
    const remove = { ...scope, request_id: 'remove', edges: add.edges.slice(0, 5) };
    await client.addEdges(add);
    expect(await client.removeEdges(remove)).toEqual({ removed: 5 });
    await client.delete({ ...scope, ids: ['7'] });
    expect(await client.addEdges(add)).toEqual({ added: 8 });
    expect(await client.removeEdges(remove)).toEqual({ removed: 5 });
    expect((await edgesOf(scope)).map(({ source }: any) => source)).toEqual(['5', '6']);
    await expect(client.addEdges({ ...add, edges: [edge('0', 'M', '8')] })).rejects.toMatchObject({
      code: Status.INVALID_ARGUMENT,
    });
  });

  it('keeps edges through updates, and ends them for good when a point expires', async () => {
    const { client } = server;
    const scope = await graphOf(`expiry-${tenant}`, tenant, [...range(8), 'hub']);
    await client.addEdges({
      ...scope,
      edges: range(8).flatMap((id) => [edge(id, 'L', 'hub'), edge('hub', 'L', id)]),
    });
    await client.upsert({ ...scope, points: [{ id: 'hub', payload: { a: 1 } }] });
    expect(await edgesOf(scope)).toHaveLength(16);
    await client.update({ ...scope, points: [{ id: 'hub', ttl_seconds: 1 }] });
    await eventually(async () => (await client.get({ ...scope, ids: ['hub'] })).points.length === 0);
    expect(await edgesOf(scope)).toEqual([]);
    await client.upsert({ ...scope, points: [{ id: 'hub' }] });
    expect(await edgesOf(scope)).toEqual([]);
    expect((await client.traverse({ ...scope, starts: ['hub', '0'], direction: 'both' })).nodes).toHaveLength(
      2,
    );
  });

  it('pages, counts, traverses and deletes a point with 20,000 edges', async () => {
    const { client } = server;
    const scope = await graphOf(`hub-${tenant}`, tenant, range(10_001));
    const others = range(10_001).slice(1);
    await client.addEdges({
      ...scope,
      edges: others.flatMap((id) => [edge('0', 'OUT', id), edge(id, 'IN', '0', { id })]),
    });
    expect((await client.getDegrees({ ...scope, ids: ['0'] })).degrees).toEqual([
      { id: '0', outgoing: 10_000, incoming: 10_000 },
    ]);
    const incoming = await client.listEdges({ ...scope, id: '0', direction: 'incoming', limit: 10_000 });
    expect(incoming.next_cursor).toBe('');
    expect(incoming.edges.map(({ properties }: any) => properties.id)).toEqual(others.toSorted());
    const walk = (max_nodes: number) =>
      client.traverse({
        ...scope,
        starts: ['5'],
        direction: 'both',
        max_depth: 2,
        max_nodes,
        with_payload: false,
      });
    expect(await walk(10_001)).toMatchObject({ nodes: { length: 10_001 }, truncated: false });
    expect(await walk(7)).toMatchObject({ nodes: { length: 7 }, truncated: true });
    await client.delete({ ...scope, ids: ['0'] });
    expect((await client.getDegrees({ ...scope, ids: ['0', '5'] })).degrees).toEqual([
      { id: '5', outgoing: 0, incoming: 0 },
    ]);
    if (tenant !== '')
      await eventually(async () => (await client.getTenant(scope)).bytes === others.join('').length);
  });
});

it("counts edges in a tenant's quota, and deletes them with it", async () => {
  const { client } = server;
  const scope = await graphOf('quota', 'alice', ['a', 'b'], { tenant_quota: { max_bytes: 100 } });
  await client.addEdges({ ...scope, edges: [edge('a', 'L', 'b')] });
  await expect(
    client.addEdges({ ...scope, edges: [edge('b', 'L', 'a', { text: 'x'.repeat(100) })] }),
  ).rejects.toMatchObject(refusal(Status.RESOURCE_EXHAUSTED, 'a quota of 100 bytes; it holds 5'));
  await client.deleteTenant(scope);
  await client.upsert({ ...scope, points: [{ id: 'a' }, { id: 'b' }] });
  expect(await edgesOf(scope)).toEqual([]);
  expect((await client.getTenant(scope)).bytes).toBe(2);
});

it('holds writes and queries to a schema of labels, until it is removed', async () => {
  const { client } = server;
  const graph_schema = {
    node_labels: ['Person', 'City'],
    edge_labels: [{ name: 'LIVES_IN', source_labels: ['Person'], target_labels: ['City'] }, { name: 'NEAR' }],
  };
  const scope = await graphOf('strict', '', ['plain'], { graph_schema });
  expect(await client.getCollection({ collection: 'strict' })).toMatchObject({ graph_schema });
  const label = (id: string, _labels: unknown) =>
    client.upsert({ ...scope, points: [{ id, payload: { _labels } }] });
  await Promise.all([label('ann', ['Person']), label('oslo', 'City')]);
  await client.addEdges({ ...scope, edges: [edge('ann', 'LIVES_IN', 'oslo'), edge('plain', 'NEAR', 'ann')] });
  const cases: [() => Promise<unknown>, string][] = [
    [
      () => label('rex', ['Dog']),
      'points[0] ("rex"): payload._labels has "Dog", which is not among the node_labels',
    ],
    [() => client.update({ ...scope, points: [{ id: 'ann', payload: { _labels: ['Dog'] } }] }), '"Dog"'],
    [() => client.addEdges({ ...scope, edges: [edge('ann', 'OWNS', 'oslo')] }), 'edges[0]: label has "OWNS"'],
    [
      () => client.addEdges({ ...scope, edges: [edge('ann', 'LIVES_IN', 'plain')] }),
      'target of "LIVES_IN" needs one of the labels ["City"]',
    ],
    [() => client.traverse({ ...scope, starts: ['ann'], edge_labels: ['OWNS'] }), 'edge_labels has "OWNS"'],
    [
      () => client.query({ collection: 'strict', query: 'MATCH (a:Dog) RETURN a' }),
      'column 10: "Dog" is not among the node_labels',
    ],
  ];
  for (const [call, details] of cases)
    await expect(call()).rejects.toMatchObject(refusal(Status.INVALID_ARGUMENT, details));
  await expect(label('rex', [1])).rejects.toMatchObject(
    refusal(Status.INVALID_ARGUMENT, 'must be an array of strings'),
  );
  await expect(
    client.updateCollection({
      collection: 'strict',
      graph_schema: { edge_labels: [{ name: 'A', source_labels: ['B'] }] },
    }),
  ).rejects.toMatchObject(
    refusal(Status.INVALID_ARGUMENT, 'source_labels has "B", but node_labels does not'),
  );

  expect(await client.updateCollection({ collection: 'strict', graph_schema: {} })).not.toHaveProperty(
    'graph_schema',
  );
  for (const [call] of cases) await call();
});

it("expands the hits of a search along each tenant's own edges", async () => {
  const { client } = server;
  await client.createCollection({ name: 'kb', dimension: 2, metric: 'euclidean', multi_tenant: true });
  for (const [tenant, y] of [
    ['alice', 0],
    ['$shared', 0.1],
  ] as const) {
    const points = range(4).map((id) => ({ id, vector: [Number(id), y], payload: { n: Number(id) } }));
    await client.upsert({ collection: 'kb', tenant, points });
  }
  await client.addEdges({
    collection: 'kb',
    tenant: 'alice',
    edges: [edge('0', 'L', '2', { why: 'a' }), edge('2', 'L', '3')],
  });
  await client.addEdges({
    collection: 'kb',
    tenant: '$shared',
    edges: [edge('0', 'L', '1'), edge('3', 'L', '0')],
  });
  const search = { tenants: ['alice', '$shared'], vector: [0, 0], k: 2 };
  const expand = async (more: object) => {
    const { hits, nodes, truncated } = await client.searchGraph({ collection: 'kb', search, ...more });
    expect(hits).toEqual((await client.search({ collection: 'kb', ...search })).hits);
    return [...nodes.map(({ tenant, id, depth }: any) => `${tenant} ${id} ${depth}`), truncated];
  };
  expect(await expand({})).toEqual(['alice 2 1', '$shared 1 1', false]);
  expect(await expand({ max_depth: 2, direction: 'both' })).toEqual([
    'alice 2 1',
    'alice 3 2',
    '$shared 1 1',
    '$shared 3 1',
    false,
  ]);
  expect(await expand({ max_depth: 2, max_nodes: 2 })).toEqual(['alice 2 1', 'alice 3 2', true]);
  expect(await expand({ max_depth: 2, filter: { n: { $ne: 2 } } })).toEqual(['$shared 1 1', false]);

  const reply = await server.rest('POST', '/v1/collections/kb/graph/search', {
    search: { ...search, k: 1 },
    direction: 'out',
  });
  expect(reply.body.nodes).toMatchObject([
    { id: '2', start: '0', payload: { n: 2 }, edge: edge('0', 'L', '2', { why: 'a' }) },
  ]);
});

it('refuses reads that make no sense', async () => {
  const { client } = server;
  const scope = await graphOf('reads', '', range(3));
  await client.addEdges({ ...scope, edges: range(3).map((id) => edge('0', 'L', id)) });
  const { next_cursor: cursor } = await client.listEdges({ ...scope, id: '0', limit: 1 });
  const cases: [Promise<unknown>, string][] = [
    [client.listEdges({ ...scope, id: '1', cursor }), 'is not a next_cursor'],
    [client.listEdges({ ...scope, direction: 'incoming' }), 'needs the id of a point'],
    [client.traverse({ ...scope, starts: [] }), 'starts is empty'],
    [
      client.traverse({ ...scope, starts: ['0'], max_depth: 1001 }),
      'max_depth is 1001, but must be from 0 to 1000',
    ],
    [client.traverse({ ...scope, starts: ['0'], max_nodes: 0 }), 'max_nodes is 0'],
    [client.traverse({ ...scope, starts: ['0'], filter: { a: { $near: 1 } } }), 'unknown operator $near'],
    [client.getDegrees({ ...scope, ids: ['0'], labels: range(65) }), 'labels has 65 entries'],
    [client.searchGraph({ collection: 'reads' }), 'search is required'],
  ];
  await Promise.all(
    cases.map(([call, details]) =>
      expect(call).rejects.toMatchObject(refusal(Status.INVALID_ARGUMENT, details)),
    ),
  );
});
