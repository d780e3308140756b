import { once } from 'node:events';
import { readdirSync, readFileSync } from 'node:fs';
import { request as httpRequest } from 'node:http';
import { join } from 'node:path';
import {
  eventually,
  finished,
  launch,
  METHODS,
  MUOPDB_METHODS,
  startServe,
  Status,
  type TestServer,
} from './testing';
import { LIMITS, type Role, TABLE } from './testing/access-table';
import { failure, invalid, type Rpc } from './testing/api-transports';
import { ADMIN_KEY, bearer, codeOf, grpcAs, jwt, JWT_SECRET, restAs } from './testing/credentials';

const METRICS_KEY = 'the-metrics-key-of-the-tests';
const ORIGIN = 'https://app.example';
const ROLES: Role[] = ['reader', 'writer', 'admin'];
const collection = 'notes';
const denied = (details: string) => failure(Status.PERMISSION_DENIED, details);

let server: TestServer;
let admin: Rpc;
let openApi: Record<string, Record<string, any>>;
const secrets = [ADMIN_KEY, METRICS_KEY, JWT_SECRET];
const invalidCredentials: Record<string, string | undefined> = {};
const holders: { name: string; role: Role; reaches: string[]; credentials: string[] }[] = [];

async function newKey(terms: Record<string, unknown>, maker = admin) {
  const key = await maker('CreateKey', terms);
  secrets.push(key.secret);
  return key;
}

const as = (grant: object, claims?: object) => grpcAs(server, jwt(grant, claims));

beforeAll(async () => {
  const env = {
    NEARCAST_ADMIN_KEY: ADMIN_KEY,
    NEARCAST_METRICS_KEY: METRICS_KEY,
    NEARCAST_JWT_SECRET: JWT_SECRET,
  };
  server = await startServe({ corsOrigins: ORIGIN, logLevel: 'trace' }, env);
  admin = grpcAs(server, ADMIN_KEY);
  openApi = (await server.rest('GET', '/openapi.json')).body.paths;
  const expiring = await newKey({ role: 'admin', ttl_seconds: 1 });
  await admin('CreateCollection', {
    name: collection,
    dimension: 2,
    metric: 'euclidean',
    multi_tenant: true,
  });
  await admin('CreateCollection', { name: 'docs', dimension: 2 });
  for (const tenant of ['alice', 'bob', '$shared'])
    await admin('Upsert', { collection, tenant, points: [{ id: 'a', vector: [1, 0] }] });
  for (const role of ROLES) {
    for (const [name, limits, reaches] of LIMITS) {
      const credentials = [(await newKey({ role, ...limits })).secret, jwt({ role, ...limits })];
      holders.push({ name: `${role} ${name}`, role, reaches, credentials });
    }
  }
  const [revoked, live] = [await newKey({ role: 'admin' }), await newKey({ role: 'admin' })];
  await grpcAs(server, revoked.secret)('GetCaller');
  await admin('RevokeKey', { id: revoked.id });
  Object.assign(invalidCredentials, {
    none: undefined,
    wrong: `${ADMIN_KEY}x`,
    'a real id with a wrong secret': `nck_${live.id}_${'0'.repeat(64)}`,
    'a revoked key': revoked.secret,
    'an expired key': expiring.secret,
    'an expired token': jwt({ role: 'admin' }, { exp: Date.now() / 1000 - 1 }),
    'a token with a wrong signature': jwt({ role: 'admin' }, {}, 'another secret'),
  });
  await eventually(() => Date.now() > Date.parse(expiring.expire_time));
});

/** A stream gets one item, and fails as that does. */
function overGrpc(credential: string | undefined): Rpc {
  return async (name, request) => {
    if (!METHODS.get(name)?.requestStream) return grpcAs(server, credential)(name, request);
    const [{ error }] = await server.client.stream(name, [{ request }], { metadata: bearer(credential) });
    if (error) throw error;
  };
}

const RPCS = [...METHODS.keys(), ...MUOPDB_METHODS.keys()];

describe('every RPC', () => {
  it.each(RPCS)('%s is open to those whom the table names, and to no other', async (name) => {
    expect(Object.keys(TABLE)).toContain(name);
    const [role, reach, request, allowed = 'OK'] = TABLE[name]!;
    const hasRoute = Object.values(openApi).some((route) =>
      Object.values(route).some(({ operationId }) => operationId === name),
    );
    expect(hasRoute).toBe(METHODS.get(name)?.requestStream === false);
    const transports = [overGrpc, ...(hasRoute ? [(key?: string) => restAs(server, key)] : [])];
    for (const [nth, connect] of transports.entries()) {
      const cases = [
        ...Object.entries(invalidCredentials).map(([who, key]) => [who, key, 'UNAUTHENTICATED']),
        ['the metrics key', METRICS_KEY, 'PERMISSION_DENIED'],
        ['the admin key', ADMIN_KEY, allowed],
        ...holders.map((holder, at) => {
          const may = ROLES.indexOf(holder.role) >= ROLES.indexOf(role) && holder.reaches.includes(reach);
          // Each holder comes with a key on one transport, and with a token on the other.
          return [holder.name, holder.credentials[(nth + at) % 2], may ? allowed : 'PERMISSION_DENIED'];
        }),
      ];
      const outcomes = cases.map(
        async ([who, key]) => `${who}: ${await codeOf(connect(key)(name, request))}`,
      );
      expect(await Promise.all(outcomes)).toEqual(cases.map(([who, , code]) => `${who}: ${code}`));
    }
  });

  it('is refused before its body has come', async () => {
    const headers = { 'content-type': 'application/json', 'content-length': 1_000_000 };
    const url = `http://${server.httpAddress}/v1/collections/notes/points/upsert`;
    const request = httpRequest(url, { method: 'POST', headers }).on('error', () => undefined);
    request.flushHeaders();
    const [response] = await once(request, 'response');
    request.destroy();
    expect(response).toMatchObject({ statusCode: 401, headers: { 'www-authenticate': 'Bearer' } });
    const stream = server.client.openStream('UpsertStream', { metadata: bearer(jwt({ role: 'reader' })) });
    await expect(stream.toArray()).rejects.toMatchObject(denied('needs the role writer'));
  });
});

describe('the other routes', () => {
  it.each([
    ['/healthz', [200, 200, 200, 200, 200]],
    ['/readyz', [200, 200, 200, 200, 200]],
    ['/openapi.json', [200, 200, 200, 200, 200]],
    ['/metrics', [401, 401, 200, 200, 403]],
    ['/mcp', [401, 401, 403, 405, 405]],
    ['/absent', [401, 401, 403, 404, 404]],
  ])('%s answers no key, a wrong one, the metrics key, a reader and a tenant', async (path, statuses) => {
    const keys = [
      undefined,
      'wrong',
      METRICS_KEY,
      jwt({ role: 'reader' }),
      jwt({ role: 'admin', tenant: 'bob' }),
    ];
    for (const method of ['GET', 'HEAD']) {
      const replies = await Promise.all(keys.map((key) => server.rest(method, path, undefined, bearer(key))));
      expect(replies.map(({ status }) => status)).toEqual(statuses);
    }
  });

  it('let only a listed origin read answers, errors included', async () => {
    const ask = {
      'access-control-request-method': 'POST',
      'access-control-request-headers': 'authorization',
    };
    const seen = async (method: string, headers: Record<string, string>) => {
      const reply = await server.rest(method, '/v1/collections', undefined, headers);
      return [reply.status, reply.headers.get('access-control-allow-origin')];
    };
    expect(await seen('OPTIONS', { ...ask, origin: ORIGIN })).toEqual([204, ORIGIN]);
    expect(await seen('GET', { origin: ORIGIN })).toEqual([401, ORIGIN]);
    expect(await seen('OPTIONS', { ...ask, origin: 'https://other.example' })).toEqual([403, null]);
    expect(await seen('GET', { ...bearer(ADMIN_KEY), origin: 'https://other.example' })).toEqual([200, null]);
  });
});

describe("a tenant's token", () => {
  const grant = { role: 'admin', tenant: 'alice' };
  const points = [{ id: 'n', vector: [1, 1] }];
  const searchOf = (...tenants: string[]) => ({ collection, tenants, vector: [1, 0] });

  it('reads $shared, and neither writes it nor reaches a collection without tenants', async () => {
    const alice = as(grant);
    expect(await alice('Count', { collection, tenant: '$shared' })).toEqual({ count: 1 });
    for (const [name, request] of [
      ['Upsert', { collection, tenant: '$shared', points }],
      ['Delete', { collection, tenant: '$shared', all: true }],
      ['AddEdges', { collection, tenant: '$shared', edges: [{ source: 'a', label: 'L', target: 'a' }] }],
      ['Count', { collection: 'docs' }],
      ['Query', { tenant: 'alice', query: 'SELECT d.id FROM notes n JOIN docs d ON d.id = n.id' }],
      ['SearchGraph', { collection, search: searchOf('alice', 'bob') }],
      ['Search', { collection: 'docs', vector: [1, 0] }],
      ['GetCollection', { collection: 'docs' }],
      ['Search', searchOf('alice', 'bob')],
      ['SearchBatch', { collection, searches: [searchOf('alice'), searchOf('bob')] }],
    ] as const) {
      await expect(alice(name, request)).rejects.toMatchObject(denied('limited to'));
    }
  });

  // The guard knows no collection's settings, so it lets these in.
  it.each(['alice', '$shared'])('reaches no collection without tenants by naming %s', async (tenant) => {
    const alice = overGrpc(jwt(grant));
    const calls = Object.entries(TABLE).filter(
      ([, [role, reach]]) => role !== 'admin' && reach === 'own tenant',
    );
    for (const [name, [role, , request]] of calls) {
      if ((role === 'writer' || name === 'ListAudit') && tenant === '$shared') continue;
      const text = JSON.stringify(request).replace(/\b(notes|memory)"/g, 'docs"');
      const aimed = JSON.parse(text.replace(/"alice"(,"\$shared")?/, () => `"${tenant}"`));
      // A query checks its collections itself, once it knows their settings.
      const code = name === 'Query' ? 'PERMISSION_DENIED' : 'INVALID_ARGUMENT';
      expect([name, await codeOf(alice(name, aimed))]).toEqual([name, code]);
    }
  });

  it('has each item of a stream checked', async () => {
    const items = ['alice', 'bob', '$shared'].map((tag) => ({ tag, request: searchOf(tag) }));
    const answers = await server.client.stream('SearchStream', items, { metadata: bearer(jwt(grant)) });
    expect(
      Object.fromEntries(
        answers.map(({ tag, result, error }) => [tag, error?.code ?? result.hits[0].tenant]),
      ),
    ).toEqual({
      alice: 'alice',
      bob: Status.PERMISSION_DENIED,
      $shared: '$shared',
    });
  });

  it('gets the same answers whatever another tenant does', async () => {
    const alice = as(grant);
    const timeless = (key: string, value: unknown) => (key.endsWith('_ms') ? undefined : value);
    const look = () =>
      Promise.all(
        (
          [
            ['ListCollections', {}],
            ['GetCollection', { collection }],
            ['GetTenant', { collection, tenant: 'alice' }],
            ['GetTenant', { collection, tenant: '$shared' }],
            ['GetTenant', { collection, tenant: 'carol' }],
            ['Search', { ...searchOf('alice', '$shared'), explain: true }],
            ['ListKeys', {}],
          ] as const
        ).map(async ([name, request]) =>
          JSON.stringify(await alice(name, request).catch((error: unknown) => String(error)), timeless),
        ),
      );
    const before = await look();
    const carol = as({ role: 'admin', tenant: 'carol' });
    await carol('Upsert', { collection, tenant: 'carol', points, request_id: 'same' });
    const key = await newKey({ role: 'reader', tenant: 'carol', ttl_seconds: 60, request_id: 'same' }, carol);
    expect(await look()).toEqual(before);

    await alice('Delete', { collection, tenant: 'alice', ids: ['absent'], request_id: 'same' });
    await newKey({ role: 'writer', tenant: 'alice', ttl_seconds: 60, request_id: 'same' }, alice);
    await expect(alice('RevokeKey', { id: key.id })).rejects.toMatchObject(
      failure(Status.NOT_FOUND, 'no key has that id'),
    );
    expect(await codeOf(grpcAs(server, key.secret)('GetCaller'))).toBe('OK');
  });

  it("gets versions that follow the clock, and do not count others' writes", async () => {
    const fromMs = Date.now();
    const { versions } = await as(grant)('Upsert', { collection, tenant: 'alice', points });
    expect(versions[0] / 1000).toBeGreaterThanOrEqual(fromMs);
    expect(versions[0] / 1000).toBeLessThanOrEqual(Date.now() + 1);
  });
});

describe('a limited admin', () => {
  const limits = { collections: [collection], tenant: 'alice', ttl_seconds: 60 };

  it.each([
    [{ collections: [] }, 'reach further'],
    [{ collections: [collection, 'docs'] }, 'reach further'],
    [{ tenant: undefined }, 'reach further'],
    [{ tenant: '$shared' }, 'reach further'],
    [{ ttl_seconds: undefined }, 'outlast'],
    [{ ttl_seconds: 7200 }, 'outlast'],
  ])('cannot make a key with %j', async (wider, problem) => {
    const maker = as({ role: 'admin', collections: [collection], tenant: 'alice' });
    await expect(maker('CreateKey', { role: 'reader', ...limits, ...wider })).rejects.toMatchObject(
      denied(problem),
    );
  });

  it('sees only its own collections and keys, and starts no purge', async () => {
    const limited = as({ role: 'admin', collections: ['docs'] });
    expect((await limited('ListCollections')).collections).toMatchObject([{ name: 'docs' }]);
    expect((await limited('ListKeys')).keys).toMatchObject(ROLES.map(() => ({ collections: ['docs'] })));
    const purge = { collection: 'docs', tenant: 'bob', purge: true };
    await expect(limited('DeleteTenant', purge)).rejects.toMatchObject(denied('purge'));
  });
});

describe('a key', () => {
  it.each([
    [{ role: undefined }, 'role is required'],
    [{ tenant: '' }, 'tenant is empty'],
    [{ ttl_seconds: 0 }, 'ttl_seconds is 0'],
    [{ collections: ['*'] }, 'not a collection name'],
  ])('is not made with %j', async (flaw, problem) => {
    await expect(admin('CreateKey', { role: 'reader', ...flaw })).rejects.toMatchObject(invalid(problem));
  });

  it('is made once and revoked once under a request id', async () => {
    const request = { name: 'once', role: 'reader', request_id: 'make' };
    const { id } = await newKey(request);
    await expect(admin('CreateKey', request)).rejects.toMatchObject(failure(Status.ALREADY_EXISTS, id));
    await expect(admin('CreateKey', { ...request, role: 'admin' })).rejects.toMatchObject(
      invalid('already used'),
    );
    const listed = (await admin('ListKeys')).keys.filter(({ name }: any) => name === 'once');
    expect(listed).toMatchObject([{ id, created_by: 'admin-key' }]);
    const revoke = (request_id: string) => codeOf(admin('RevokeKey', { id, request_id }));
    expect([await revoke('a'), await revoke('a'), await revoke('b')]).toEqual(['OK', 'OK', 'NOT_FOUND']);
  });

  it('takes its stream with it when it is revoked, as a token does when it expires', async () => {
    const { id, secret } = await newKey({ role: 'writer' });
    const open = (credential: string) =>
      server.client.openStream('UpsertStream', { metadata: bearer(credential) });
    const item = (id: string) => ({ request: { collection: 'docs', points: [{ id, vector: [1, 1] }] } });
    const [busy, idle] = [open(secret), open(jwt({ role: 'writer' }, { exp: Date.now() / 1000 + 0.5 }))];
    const ends = Promise.all([busy, idle].map((stream) => new Promise((ended) => stream.on('error', ended))));
    busy.write(item('before'));
    await once(busy, 'data');
    await admin('RevokeKey', { id });
    busy.write(item('after'));
    expect(await ends).toMatchObject([
      failure(Status.UNAUTHENTICATED, 'revoked'),
      failure(Status.UNAUTHENTICATED, 'expired'),
    ]);
    expect((await admin('Get', { collection: 'docs', ids: ['before', 'after'] })).points).toMatchObject([
      { id: 'before' },
    ]);
  });

  it('is made, listed and revoked with nearcast keys', async () => {
    const keys = (...args: string[]) =>
      finished(
        launch(['keys', ...args, '--url', server.httpAddress], { env: { NEARCAST_API_KEY: ADMIN_KEY } }),
      );
    const secret = (
      await keys('create', 'phone', '--role', 'writer', '--tenant', 'dave', '--ttl', '90d')
    ).stdout.trim();
    secrets.push(secret);
    const caller = await restAs(server, secret)('GetCaller');
    expect(caller).toMatchObject({ role: 'writer', tenant: 'dave' });
    expect((await keys('list')).stdout).toMatch(
      new RegExp(`phone +writer +\\(all\\) +dave +${caller.expire_time}`),
    );
    expect(await keys('revoke', secret)).toMatchObject({ code: 0 });
    expect(await keys('list', '--api-key', secret)).toMatchObject({
      code: 1,
      stderr: expect.stringContaining('revoked'),
    });
  });
});

describe('the log and the data folder', () => {
  it('say who did or tried an administrative action, and hold no secret', async () => {
    const { id, secret } = await newKey({ role: 'admin', collections: ['audited'] });
    const mistake = await admin('RevokeKey', { id: secret }).catch((error: unknown) => error);
    expect(mistake).toMatchObject({
      code: Status.INVALID_ARGUMENT,
      details: expect.not.stringContaining(secret),
    });
    await grpcAs(server, secret)('CreateCollection', { name: 'audited', dimension: 2 });
    await codeOf(grpcAs(server, secret)('DeleteCollection', { collection }));
    await eventually(() => {
      const lines = server
        .logs()
        .split('\n')
        .filter((line) => line.includes(id));
      expect(lines.map((line) => JSON.parse(line))).toMatchObject([
        { audit: 'KeyService.CreateKey', caller: 'admin-key', subject: { key: id }, code: 'OK' },
        {
          audit: 'CollectionService.CreateCollection',
          caller: `key:${id}`,
          subject: { collection: 'audited' },
        },
        { audit: 'CollectionService.CreateCollection', caller: `key:${id}`, code: 'OK' },
        { audit: 'CollectionService.DeleteCollection', subject: { collection }, code: 'PERMISSION_DENIED' },
      ]);
    });

    await server.stop();
    const files = readdirSync(server.data, { recursive: true, withFileTypes: true }).filter((file) =>
      file.isFile(),
    );
    const stored = files.map((file) => readFileSync(join(file.parentPath, file.name), 'latin1')).join();
    expect(stored).toContain(id);
    const written = stored + server.logs() + server.process.stdout;
    const tokens = holders.map(({ credentials }) => credentials[1]!);
    expect([...secrets, ...tokens].filter((text) => written.includes(text.slice(-24)))).toEqual([]);
  });
});
