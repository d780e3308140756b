/** grpcurl is a strict client in another language. It is given no .proto file, so all it knows is reflected. */
import { spawnSync } from 'node:child_process';
import { METHODS, startServe, type TestServer } from '../testing';
import { ADMIN_KEY } from '../testing/credentials';

const PAYLOAD = { text: 'é', zero: 0, no: false, none: null, list: [1, [], {}], nested: { 'odd.key': 1.5 } };
const RPCS = [...METHODS.values()].map(({ path }) => path.slice(1).replace('/', '.'));

let server: TestServer;

function grpcurl(args: string[], input?: string, key = ADMIN_KEY) {
  const flags = [
    ...(key === '' ? [] : ['-H', `authorization: Bearer ${key}`]),
    '-plaintext',
    '-emit-defaults',
    '-max-time',
    '30',
    ...(input === undefined ? [] : ['-d', '@']),
  ];
  const env = { ...process.env, NO_PROXY: '*' };
  const result = spawnSync('grpcurl', [...flags, server.grpcAddress, ...args], {
    input,
    env,
    encoding: 'utf8',
  });
  if (result.error)
    throw new Error(`This suite needs grpcurl on PATH; .ci/run installs it. ${result.error.message}`);
  return result;
}

function output(args: string[], input?: string): string {
  const { status, stdout, stderr } = grpcurl(args, input);
  expect({ status, stderr }).toEqual({ status: 0, stderr: '' });
  return stdout;
}

beforeAll(async () => {
  server = await startServe({ shards: 2 }, { NEARCAST_ADMIN_KEY: ADMIN_KEY });
});

describe('grpcurl', () => {
  it('lists every public RPC and nothing internal', () => {
    const services = output(['list']).trim().split('\n');
    expect(services).toContain('grpc.health.v1.Health');
    const ours = services.filter((service) => service.startsWith('nearcast.'));
    expect(ours.flatMap((service) => output(['list', service]).trim().split('\n')).sort()).toEqual(
      [...RPCS].sort(),
    );
  });

  it('describes every service that it lists', () => {
    const described = output(['describe']);
    for (const service of output(['list']).trim().split('\n'))
      expect(described).toContain(`${service} is a service`);
  });

  it.each(RPCS)('describes %s and its messages', (rpc) => {
    const messages = [...output(['describe', rpc]).matchAll(/\( (?:stream )?\.([\w.]+) \)/g)];
    expect(messages).toHaveLength(2);
    for (const [, message] of messages)
      expect(output(['describe', message!])).toContain(`${message} is a message`);
  });

  it('sees optional fields and payloads as they are declared', () => {
    const described = output(['describe', 'nearcast.v1.PointInput']);
    expect(described).toContain('optional uint64 if_version');
    expect(described).toContain('.google.protobuf.Struct payload');
    expect(described).toContain('map<string, .nearcast.v1.SparseVector> sparse');
  });

  it('checks health', () => {
    expect(JSON.parse(output(['grpc.health.v1.Health/Check'], '{}'))).toEqual({ status: 'SERVING' });
  });

  it('needs a credential for reflection, and may use a key that it has made', () => {
    expect(grpcurl(['list'], undefined, '').stderr).toContain('Unauthenticated');
    const { secret } = JSON.parse(output(['nearcast.v1.KeyService/CreateKey'], '{"role": "ROLE_READER"}'));
    expect(grpcurl(['nearcast.v1.KeyService/GetCaller'], '{}', secret).stdout).toContain('ROLE_READER');
    expect(grpcurl(['nearcast.v1.KeyService/ListKeys'], '{}', secret).stderr).toContain('PermissionDenied');
  });

  it('shows an error with its code and message', () => {
    const { stderr } = grpcurl(['nearcast.v1.PointService/Count'], '{"collection": "absent"}');
    expect(stderr).toMatch(/Code: NotFound\s+Message: .*absent/);
  });

  it("runs a MuopDB user's steps", () => {
    const called = new Set<string>();
    const call = (name: string, request: object) => {
      called.add(`muopdb.IndexServer.${name}`);
      const body = JSON.stringify({ collection_name: 'muop', ...request });
      return JSON.parse(output([`muopdb.IndexServer/${name}`], body));
    };
    const uuid = (n: number) => `ffffffff-ffff-ffff-0000-00000000000${n}`;
    const ids = (...numbers: number[]) =>
      numbers.map((n) => ({ uuid: uuid(n), lowId: String(n), highId: '18446744073709551615' }));
    const user_ids = [{ uuid: '550E8400-E29B-41D4-A716-446655440000' }];
    const titled = (...titles: string[]) => ({
      values: titles.map((text_value) => ({ value: { title: { text_value } } })),
    });
    const search = () =>
      call('Search', { user_ids, vector: [0, 0], params: { top_k: 3, ef_construction: 100 } });
    const withWords = (junction: string, ...words: string[]) => {
      const filters = words.map((value) => ({ contains: { path: 'title', value } }));
      return call('TermSearch', { user_ids, limit: 10, filter: { [junction]: { filters } } });
    };

    const attributes = [{ name: 'title', type: 'ATTRIBUTE_TYPE_TEXT', language: 'english' }];
    call('CreateCollection', { num_features: 2, wal_file_size: 1 << 30, attribute_schema: { attributes } });
    expect(
      call('Insert', {
        user_ids,
        doc_ids: [1, 2, 3].map((n) => ({ uuid: uuid(n) })),
        vectors: [3, 4, 0, 1, 6, 8],
        attributes: titled('Running shoes', 'Red running shoes', 'A red hat'),
      }),
    ).toEqual({ numDocsInserted: 3 });
    expect(call('Flush', {})).toEqual({ flushedSegments: [''] });
    expect(search()).toMatchObject({ docIds: ids(2, 1, 3), scores: [1, 5, 10] });
    expect(withWords('and', 'run', 'red')).toEqual({ docIds: ids(2), numDocs: '1' });
    expect(call('Remove', { user_ids, doc_ids: [{ uuid: uuid(2) }] })).toEqual({ success: true });
    expect(search()).toMatchObject({ docIds: ids(1, 3), scores: [5, 10] });
    expect(withWords('and', 'run', 'red')).toEqual({ docIds: [], numDocs: '0' });
    expect(withWords('or', 'run', 'red')).toEqual({ docIds: ids(1, 3), numDocs: '2' });
    expect(
      call('InsertPacked', {
        user_ids,
        doc_ids: Buffer.from('0400000000000000ffffffffffffffff', 'hex').toString('base64'),
        vectors: Buffer.from(Float32Array.of(2, 0).buffer).toString('base64'),
        attributes: titled('She runs in red'),
      }),
    ).toEqual({ numDocsInserted: 1 });
    expect(search()).toMatchObject({ docIds: ids(4, 1, 3), scores: [2, 5, 10] });
    expect(withWords('and', 'run', 'red').docIds).toEqual(ids(4));
    expect([...called].sort()).toEqual(output(['list', 'muopdb.IndexServer']).trim().split('\n').sort());
    output(['nearcast.v1.CollectionService/DeleteCollection'], '{"collection": "muop"}');
  });

  it('calls every public RPC, payloads included', () => {
    const collection = 'docs';
    const point = (id: string, vector: number[]) => ({ id, vector, payload: PAYLOAD });
    const search = { collection, vector: [1, 0], k: 1 };
    const found = { hits: [{ id: 'a', score: 1, payload: PAYLOAD }] };
    const alice = { collection: 'users', tenant: 'alice' };
    const memory = { collection: 'memory', tenant: 'alice' };
    const skill = { id: 'brew', text: 'Brew tea', kind: 'MEMORY_KIND_PROCEDURE', payload: PAYLOAD };
    const edge = { source: 'a', label: 'CITES', target: 'b' };
    const backup = { name: 'nightly' };
    const sparse = { terms: { indices: [3], values: [0.5] } };
    const { id } = JSON.parse(output(['nearcast.v1.KeyService/CreateKey'], '{"role": "ROLE_ADMIN"}'));
    const script: [string, object, object][] = [
      ['CreateCollection', { name: collection, dimension: 2, metric: 'METRIC_DOT' }, { name: collection }],
      ['UpdateCollection', { collection, index: { m: 24 } }, { index: { m: 24 } }],
      ['ListCollections', {}, { collections: [{ name: collection }] }],
      ['ListEmbedders', {}, { embedders: [{ name: 'local' }] }],
      ['Upsert', { collection, points: [point('a', [1, 0])] }, { upserted: '1' }],
      [
        'UpsertStream',
        { tag: 'u', request: { collection, points: [point('b', [0, 1])] } },
        { tag: 'u', result: { upserted: '1' } },
      ],
      ['Update', { collection, points: [{ id: 'b', payload: { zero: 7 } }] }, { updated: '1' }],
      [
        'Get',
        { collection, ids: ['b'], with_vector: true },
        { points: [{ vector: [0, 1], payload: { ...PAYLOAD, zero: 7 } }] },
      ],
      ['OptimizeCollection', { collection }, {}],
      ['GetCollection', { collection }, { dimension: 2, metric: 'METRIC_DOT' }],
      ['Search', search, found],
      ['SearchBatch', { collection, searches: [search, search] }, { results: [found, found] }],
      ['SearchStream', { tag: 's', request: search }, { tag: 's', result: found }],
      ['AddEdges', { collection, edges: [{ ...edge, properties: PAYLOAD }] }, { added: '1' }],
      [
        'ListEdges',
        { collection, id: 'b', direction: 'DIRECTION_INCOMING' },
        { edges: [{ ...edge, properties: PAYLOAD }] },
      ],
      ['GetDegrees', { collection, ids: ['a'] }, { degrees: [{ id: 'a', outgoing: '1', incoming: '0' }] }],
      ['Traverse', { collection, starts: ['a'] }, { nodes: [{ id: 'a' }, { id: 'b', depth: 1, edge }] }],
      ['SearchGraph', { collection, search }, { ...found, nodes: [{ id: 'b', start: 'a' }] }],
      [
        'Query',
        { collection, query: 'MATCH (a {id: $id})-->(b) RETURN b.zero AS n', params: { id: 'a' } },
        { columns: ['n'], rows: [{ n: 7 }] },
      ],
      ['RemoveEdges', { collection, edges: [edge] }, { removed: '1' }],
      ['Delete', { collection, ids: ['b'] }, { deleted: '1' }],
      ['Count', { collection }, { count: '1' }],
      ['Scroll', { collection }, { points: [{ id: 'a', payload: PAYLOAD }] }],
      ['Sample', { collection }, { points: [{ id: 'a', payload: PAYLOAD }], pointCount: '1' }],
      ['CountValues', { collection, path: 'text' }, { values: [{ value: 'é', count: '1' }] }],
      ['CreateCollection', { name: 'users', dimension: 8, metric: 'METRIC_HAMMING', multi_tenant: true }, {}],
      ['Upsert', { ...alice, points: [{ id: 'a', bits: 'gQ==', sparse }] }, { upserted: '1' }],
      ['Scroll', { ...alice, with_vector: true }, { points: [{ bits: 'gQ==', sparse }] }],
      ['UpdateTenant', { ...alice, quota: { max_points: 5 } }, { quota: { maxPoints: '5' } }],
      ['GetTenant', alice, { name: 'alice', pointCount: '1' }],
      ['ListTenants', { collection: 'users' }, { tenants: [{ name: 'alice' }] }],
      ['CreateBackup', backup, { state: 'BACKUP_STATE_COMPLETE', pointCount: '2' }],
      ['ListBackups', {}, { backups: [backup] }],
      ['GetBackup', backup, { collections: [{ name: collection }, { name: 'users', tenantCount: '1' }] }],
      ['VerifyBackup', backup, { intact: true }],
      ['RestoreBackup', { ...backup, collections: [collection], new_name: 'again' }, { pointCount: '1' }],
      ['DeleteBackup', backup, {}],
      ['DeleteTenant', alice, { deleted: '1' }],
      ['Remember', { ...memory, memories: [skill] }, { ids: ['brew'] }],
      ['Recall', { ...memory, query: 'tea' }, { memories: [skill] }],
      ['GetMemories', { ...memory, ids: ['brew'] }, { memories: [skill] }],
      ['ListMemories', memory, { memories: [skill] }],
      ['Reinforce', { ...memory, id: 'brew', success: true }, { confidence: 0.6 }],
      ['WriteNote', { ...memory, name: 'plan', text: 'Rest' }, {}],
      ['ReadNote', { ...memory, name: 'plan' }, { note: { text: 'Rest' } }],
      ['Forget', { ...memory, all: true }, { forgotten: '2' }],
      ['ListAudit', { ...memory, limit: 1 }, { entries: [{ action: 'AUDIT_ACTION_FORGET', count: '2' }] }],
      ['CreateKey', { role: 'ROLE_WRITER', tenant: 'alice' }, { secret: expect.stringMatching(/^nck_/) }],
      ['ListKeys', {}, { keys: expect.arrayContaining([expect.objectContaining({ id })]) }],
      ['RevokeKey', { id }, {}],
      ['GetCaller', {}, { name: 'admin-key', role: 'ROLE_ADMIN' }],
      ['PurgeCluster', {}, {}],
      ['PauseRebalancing', {}, {}],
      ['DrainNode', { node: 'shard', cancel: true }, {}],
      [
        'RemoveNode',
        { node: 'shard', dry_run: true },
        { obstacles: [expect.stringContaining('add a node')] },
      ],
      ['ReshapeCluster', { shards: 2 }, {}],
      ['PlanRebalancing', {}, { steps: [] }],
      ['ResumeRebalancing', {}, {}],
      ['GetCluster', {}, { shards: [{ id: 0 }, { id: 1 }] }],
      ['VerifyCluster', { deep: true }, { consistent: true, mismatches: [] }],
      ['DeleteCollection', { collection }, {}],
    ];
    expect([...new Set(script.map(([name]) => name))].sort()).toEqual([...METHODS.keys()].sort());
    for (const [name, request, expected] of script) {
      const response = JSON.parse(output([METHODS.get(name)!.path.slice(1)], JSON.stringify(request)));
      expect({ [name]: response }).toMatchObject({ [name]: expected });
    }
  });
});
