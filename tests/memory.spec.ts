import { createHash } from 'node:crypto';
import { eventually, startCluster, Status, temporaryFolder, type TestServer } from './testing';
import { failure, invalid, type Rpc } from './testing/api-transports';
import { ADMIN_KEY, codeOf, grpcAs, jwt, JWT_SECRET, restAs } from './testing/credentials';

let server: TestServer;
let admin: Rpc;
/** One for each router. */
let routers: Rpc[];
let tenants = 0;

const within =
  (rpc: Rpc, tenant: string, collection = 'memory'): Rpc =>
  (name, request) =>
    rpc(name, { collection, tenant, ...request });
const newUser = (collection?: string) => within(admin, `user-${tenants++}`, collection);
const texts = ({ memories }: any) => memories.map(({ text }: any) => text);
const remember = async (user: Rpc, ...memories: unknown[]): Promise<string[]> =>
  (await user('Remember', { memories })).ids;

beforeAll(async () => {
  server = await startCluster(
    {
      nodes: 1,
      replicas: 1,
      coordinators: 1,
      routers: 2,
      shards: 2,
      trainingThreshold: 50,
      backups: temporaryFolder(),
    },
    { NEARCAST_ADMIN_KEY: ADMIN_KEY, NEARCAST_JWT_SECRET: JWT_SECRET },
  );
  admin = restAs(server, ADMIN_KEY);
  routers = [0, 1].map((nth) => grpcAs(server, ADMIN_KEY, server.clientOf(nth)));
});

describe('the collection', () => {
  it('is empty to reads before the first write, and no read or bad write creates it', async () => {
    const user = newUser('unborn');
    expect(await user('Recall', { query: 'tea', recent: 3 })).toMatchObject({ memories: [] });
    expect(await user('ListMemories')).toEqual({ memories: [], next_cursor: '' });
    expect(await user('GetMemories', { ids: ['a'] })).toEqual({ memories: [] });
    expect(await user('ListAudit')).toEqual({ entries: [], next_cursor: '' });
    expect(await user('Forget', { all: true })).toEqual({ forgotten: 0 });
    expect(await codeOf(user('ReadNote', { name: 'plan' }))).toBe('NOT_FOUND');
    expect(await codeOf(user('Reinforce', { id: 'a', success: true }))).toBe('NOT_FOUND');
    expect(await codeOf(remember(user, 'fine', ' '))).toBe('INVALID_ARGUMENT');
    expect(await codeOf(remember(user, 'fine', { text: 'a', vector: [0, 0] }))).toBe('INVALID_ARGUMENT');
    expect(await codeOf(admin('GetCollection', { collection: 'unborn' }))).toBe('NOT_FOUND');
  });

  it("is created once by tenants' first calls through two routers, and one fact is kept once", async () => {
    const calls = Array.from({ length: 12 }, (_, nth) => {
      const tenant = `first-${nth % 3}`;
      const rpc = grpcAs(server, jwt({ role: 'writer', tenant }), server.clientOf(nth % 2));
      return remember(within(rpc, tenant), { text: nth < 6 ? 'Prefers tea' : ' prefers  TEA.' });
    });
    expect(new Set((await Promise.all(calls)).flat()).size).toBe(3);
    expect(await admin('GetCollection', { collection: 'memory' })).toMatchObject({
      point_count: 3,
      dimension: 0,
    });
  });

  it('must have tenants and the text field', async () => {
    await admin('CreateCollection', { name: 'single', dimension: 0, text_fields: ['text'] });
    await admin('CreateCollection', { name: 'wordless', dimension: 0, multi_tenant: true });
    await expect(remember(newUser('single'), 'a')).rejects.toMatchObject(invalid('is not multi_tenant'));
    await expect(newUser('wordless')('Recall')).rejects.toMatchObject(invalid('not among its text_fields'));
  });
});

describe('Remember', () => {
  it.each([
    [{ text: '' }, 'memories[1]: text is required'],
    [{ text: 'a', kind: 'note' }, 'WriteNote'],
    [{ text: 'a', steps: ['b'] }, 'steps goes with a procedure'],
    [{ text: 'a', kind: 'skill', confidence: 1.5 }, 'confidence is 1.5'],
    [{ text: 'a', time: 'yesterday' }, 'time is "yesterday"'],
    [{ text: 'a', scope: 's'.repeat(513) }, 'scope has 513 bytes'],
    [{ id: 'x', text: 'a', vector: [1] }, 'memories[1] ("x"): vector has 1 values'],
  ])('stores nothing of bad batch %#', async (bad, message) => {
    const user = newUser();
    await expect(remember(user, 'fine', bad)).rejects.toMatchObject(invalid(message));
    expect([await user('ListMemories'), await user('ListAudit')]).toMatchObject([
      { memories: [] },
      { entries: [] },
    ]);
  });

  it('returns what was given', async () => {
    const user = newUser();
    const given = {
      id: '7',
      text: 'Été à 東京',
      scope: 'chat:1',
      category: 'trip',
      payload: { text: 0, _memory: [null] },
    };
    await remember(user, { ...given, kind: 'episode', time: '2024-05-01T14:30:00+02:00' });
    expect((await user('Recall', { query: 'ete' })).memories).toMatchObject([
      { ...given, kind: 'episode', time: '2024-05-01T12:30:00.000Z' },
    ]);
  });

  it('knows an edited fact by its new text, and does not overwrite it with the old', async () => {
    const user = newUser();
    const [id] = await remember(user, 'Lives in Paris');
    await remember(user, { id, text: 'Lives in Rome' });
    const [rome, paris] = await remember(user, 'lives in rome', 'Lives in Paris');
    expect([rome === id, paris === id]).toEqual([true, false]);
    expect(texts(await user('ListMemories'))).toEqual(['Lives in Paris', 'lives in rome']);
  });

  it.each(['whole', '$shared'])('applies a request id once for the tenant %s', async (tenant) => {
    const [one, other] = routers.map((rpc) => within(rpc, tenant, 'retries')) as [Rpc, Rpc];
    const memories = Array.from({ length: 8 }, () => ({ text: 'Rang the bell', kind: 'episode' }));
    const first = await one('Remember', { memories, request_id: 'r' });
    expect(await other('Remember', { memories, request_id: 'r' })).toEqual(first);
    await expect(other('Remember', { memories: memories.slice(1), request_id: 'r' })).rejects.toMatchObject(
      invalid('already used'),
    );
    for (const user of [one, other])
      expect(await user('Forget', { ids: first.ids.slice(2), kinds: ['episode'], request_id: 'f' })).toEqual({
        forgotten: 6,
      });
    expect((await one('ListAudit')).entries).toMatchObject([
      { count: 6, ids: [] },
      { count: 8, ids: first.ids.slice(0, 2) },
    ]);
  });

  it.each([{}, { ids: [] }, { scopes: [] }, { kinds: ['fact'] }, { all: true, scopes: ['a'] }])(
    'is not undone by Forget with %j',
    async (request) => {
      await expect(newUser()('Forget', request)).rejects.toMatchObject(invalid('nothing was forgotten'));
    },
  );

  it('lets a memory expire', async () => {
    const user = newUser();
    await remember(user, { text: 'Tea is hot', ttl_seconds: 1 }, 'Tea is green');
    await eventually(
      async () => texts(await user('Recall', { query: 'tea', recent: 5 })).join() === 'Tea is green',
    );
  });
});

describe('Reinforce', () => {
  it.each(['whole', '$shared'])('loses and repeats no step for %s, through two routers', async (tenant) => {
    const users = routers.map((rpc) => within(rpc, tenant, 'skills'));
    const [id] = await remember(users[0]!, { text: 'Brew', kind: 'procedure', confidence: 1 });
    // Each request goes to both routers at once.
    const steps = Array.from({ length: 19 }, (_, nth) =>
      Promise.all(users.map((user) => user('Reinforce', { id, success: false, request_id: `r${nth}` }))),
    );
    const pairs = await Promise.all(steps);
    for (const [one, other] of pairs) expect(one).toEqual(other);
    expect(pairs.map(([{ confidence }]) => confidence).sort()).toEqual(
      Array.from({ length: 19 }, (_, nth) => (nth + 1) / 20),
    );
    await users[0]!('Forget', { ids: [id] });
    expect(await users[1]!('Reinforce', { id, success: false, request_id: 'r0' })).toEqual(pairs[0]![0]);
  });
});

describe('a read-only note', () => {
  it('yields only to a WriteNote that gives read_only', async () => {
    const user = newUser();
    const draft = { name: 'rules', text: 'Draft', request_id: 'w' };
    const first = await user('WriteNote', draft);
    await user('WriteNote', { name: 'rules', text: 'Be kind', read_only: true });
    await expect(user('WriteNote', { name: 'rules', text: 'x' })).rejects.toMatchObject(
      failure(Status.FAILED_PRECONDITION, 'note "rules" is read-only'),
    );
    expect(await codeOf(remember(user, { id: first.id, text: 'x' }))).toBe('INVALID_ARGUMENT');
    expect(await user('WriteNote', draft)).toEqual(first);
    expect((await user('ReadNote', { name: 'rules' })).note).toMatchObject({
      text: 'Be kind',
      read_only: true,
    });
    await expect(
      user('WriteNote', { name: 'rules', read_only: false, if_version: first.version }),
    ).rejects.toMatchObject(failure(Status.ABORTED, /^note "rules": if_version/));
  });
});

describe('Recall', () => {
  it('reads an imported knowledge base, whatever its payloads, and drowns no fact of the user in it', async () => {
    const user = newUser('base');
    await remember(
      user,
      { text: 'Takes tea at five', scope: 'chat:1' },
      { text: 'Oolong is a tea', scope: 'chat:1' },
    );
    const shared = within(admin, '$shared', 'base');
    const odd = [
      { text: 5 },
      {},
      { text: ['odd', 3] },
      { text: 'odd one', _memory: { format: 1, time: 1e300, kind: 7, steps: 1 } },
    ];
    const payloads = [
      ...Array.from({ length: 20 }, (_, n) => ({ text: `Tea ${n}`, page: n })),
      ...Array.from({ length: 80 }, (_, n) => ({ text: `Coffee ${n}` })),
      { text: 'oolong is a tea.' },
      { text: 'odd and new', _memory: { format: 2 } },
      ...odd,
    ];
    await shared('Upsert', { points: payloads.map((payload, id) => ({ id, payload })) });
    await remember(shared, { text: 'Tea', scope: 'team:ops' });

    const asked = { query: 'tea', scopes: ['chat:1'], kinds: ['fact'], k: 4 };
    expect(texts(await user('Recall', asked)).sort()).toEqual(['Oolong is a tea', 'Takes tea at five']);
    const { memories } = await user('Recall', { ...asked, include_shared: true });
    expect(memories.map(({ tenant }: any) => tenant === '$shared')).toEqual([true, true, false, false]);
    expect(memories[0]).toMatchObject({ text: 'Tea 0', kind: 'fact', time: '', payload: { page: 0 } });
    expect(texts(await user('Recall', { query: 'oolong', include_shared: true }))).toHaveLength(1);
    expect(texts(await user('Recall', { query: 'odd', include_shared: true }))).toHaveLength(3);
    expect(texts(await shared('ListMemories', { limit: 500 }))).toHaveLength(payloads.length + 1);
    expect(await codeOf(remember(shared, { id: 101, text: 'over' }))).toBe('FAILED_PRECONDITION');
  });

  it.each([
    [{ k: 1001 }, 'k is 1001'],
    [{ half_life_seconds: 0 }, 'half_life_seconds is 0'],
    [{ query: 'a'.repeat(20_000) }, 'query '],
    [{ tenant: '' }, 'tenant is required'],
  ])('refuses bad request %#', async (request, message) => {
    await expect(newUser()('Recall', request)).rejects.toMatchObject(invalid(message));
  });

  it('fills k in spite of many repeats', async () => {
    const user = newUser();
    await remember(
      user,
      ...Array.from({ length: 30 }, (_, n) => ({ text: 'Tea', scope: `s${n}` })),
      'Tea and cake',
    );
    expect(texts(await user('Recall', { query: 'tea', k: 2 }))).toEqual(['Tea', 'Tea and cake']);
  });

  it('prefers the newer on request, adds the recent, and keeps to a budget', async () => {
    const user = newUser();
    await remember(user, { text: 'Tea', time: '2020-01-01' }, 'Tea with milk', 'Rain', 'Sun');
    expect(texts(await user('Recall', { query: 'tea', recent: 3 }))).toEqual([
      'Tea',
      'Tea with milk',
      'Sun',
      'Rain',
    ]);
    expect(texts(await user('Recall', { query: 'tea', k: 1, half_life_seconds: 86_400 }))).toEqual([
      'Tea with milk',
    ]);
    expect(texts(await user('Recall', { query: 'tea', since: '2021-01-01' }))).toEqual(['Tea with milk']);
    const brief = await user('Recall', { query: 'tea', recent: 3, max_characters: 9 });
    expect([texts(brief), brief.truncated, brief.semantic]).toEqual([['Tea', 'Sun'], true, false]);
  });

  it("fuses words with the caller's vectors, and finds a memory without one by its words alone", async () => {
    const user = newUser('vectors');
    const memories = [
      { text: 'Oolong', vector: [1, 0.1] },
      { text: 'Green tea', vector: [1, 0.2] },
      { text: 'Rain', vector: [0, 1] },
    ];
    expect(await user('Remember', { memories })).toMatchObject({ semantic: true });
    expect(await user('Remember', { memories: ['Cake'] })).toMatchObject({ semantic: false });
    await user('WriteNote', { name: 'plan', text: 'Buy cake' });
    const both = await user('Recall', { query: 'tea', vector: [1, 0] });
    expect([texts(both), both.semantic]).toEqual([['Green tea', 'Oolong', 'Rain'], true]);
    expect(texts(await user('Recall', { query: 'cake' }))).toEqual(['Cake', 'Buy cake']);
  });
});

describe('the audit trail', () => {
  it('says who did what, and keeps nothing that could confirm forgotten text', async () => {
    const user = within(restAs(server, jwt({ role: 'writer', tenant: 'carol' }, { sub: 'carol' })), 'carol');
    const [fact] = await remember(user, { text: 'Has asthma', scope: 'clinic' }, { id: 'own', text: 'b' });
    const note = await user('WriteNote', { name: 'diagnosis', text: 'asthma' });
    expect((await user('ListAudit')).entries).toMatchObject([
      { action: 'write_note', caller: 'jwt:carol', ids: [note.id], count: 1 },
      { action: 'remember', ids: [fact, 'own'], count: 2 },
    ]);
    await user('Forget', { ids: [fact] });
    await user('Forget', { all: true });
    await remember(user, { text: 'Has asthma', scope: 'clinic' });
    const first = await user('ListAudit', { limit: 1 });
    const { entries } = await user('ListAudit', { cursor: first.next_cursor });
    expect(entries.map(({ action, ids, count }: any) => [action, ids, count])).toEqual([
      ['forget', [], 2],
      ['forget', [], 1],
      ['write_note', [], 1],
      ['remember', ['own'], 2],
    ]);
    expect(await codeOf(user('ListAudit', { tenant: '$shared' }))).toBe('PERMISSION_DENIED');
  });

  it('is in no count, page, search or quota', async () => {
    const user = newUser('vectors');
    await user('UpdateTenant', { quota: { max_points: 1 } });
    for (const text of ['a', 'b', 'c']) await remember(user, { id: 'x', text, vector: [1, 0] });
    expect(await codeOf(remember(user, 'd'))).toBe('RESOURCE_EXHAUSTED');
    const search = { collection: 'vectors', tenants: [`user-${tenants - 1}`], vector: [1, 0] };
    expect(await user('Count')).toEqual({ count: 1 });
    expect(await user('Count', { filter: { text: { $exists: false } } })).toEqual({ count: 0 });
    expect(await user('Scroll', { limit: 1 })).toMatchObject({ points: [{ id: 'x' }], next_cursor: '' });
    expect((await admin('Search', search)).hits).toHaveLength(1);
    expect(await user('Forget', { all: true })).toEqual({ forgotten: 1 });
    expect(await user('GetTenant')).toMatchObject({ point_count: 0, bytes: 0 });
    expect((await user('ListAudit')).entries).toHaveLength(4);
  });

  it('goes with its tenant through a backup, a restore, a move and a deletion', async () => {
    const users = ['a', 'b', 'c', 'd', 'e', 'f', '$shared'].map((tenant) => within(admin, tenant, 'moving'));
    const vectorOf = (text: string) => [...createHash('md5').update(text).digest().subarray(0, 3)];
    for (const user of users) {
      await remember(
        user,
        ...['one', 'two', 'three', 'four'].map((text) => ({ text, vector: vectorOf(text) })),
      );
      await user('Forget', { ids: await remember(user, 'five') });
    }
    await users[0]!('Forget', { all: true });
    // Enough for cells, whose placement passes meet the trail's rows.
    await remember(
      users.at(-1)!,
      ...Array.from({ length: 150 }, (_, n) => ({ text: `${n}`, vector: vectorOf(`${n}`) })),
    );
    await admin('OptimizeCollection', { collection: 'moving' });
    const search = { collection: 'moving', tenants: ['a', 'b', '$shared'], vector: [1, 0, 0], k: 500 };
    const found = async () => (await admin('Search', search)).hits.length;
    expect(await found()).toBe(158);
    expect((await admin('GetCollection', { collection: 'moving' })).routing.epoch).toBeGreaterThan(0);
    const state = () =>
      Promise.all(
        users.flatMap((user) => [user('ListAudit'), user('Count'), user('Recall', { query: 'one' })]),
      );
    const before = await state();
    const points = { point_count: 6 * 4 + 150 };
    expect(await admin('CreateBackup', { name: 'trails', collections: ['moving'] })).toMatchObject(points);
    for (const user of users) await user('DeleteTenant');
    for (const user of users) expect((await user('ListAudit')).entries).toEqual([]);
    for (const tenant of ['a', '$shared']) {
      await admin('RestoreBackup', { name: 'trails', collections: ['moving'], tenant });
      expect(await within(admin, tenant, 'moving')('ListAudit')).toEqual(
        tenant === 'a' ? before[0] : before.at(-3),
      );
    }
    expect(await admin('RestoreBackup', { name: 'trails', overwrite: true })).toMatchObject(points);
    expect(await state()).toEqual(before);
    await admin('ReshapeCluster', { shards: 1 });
    await eventually(async () => (await admin('GetCluster')).shards.length === 1);
    expect(await state()).toEqual(before);
    expect(await found()).toBe(158);
    expect(await admin('VerifyCluster', { deep: true })).toMatchObject({ consistent: true });
  });
});

it('lets a writer start only so many collections, unless its credential lists the name', async () => {
  const writer = grpcAs(server, jwt({ role: 'writer', tenant: 'dave' }));
  const start = (rpc: Rpc, name: string) => codeOf(remember(within(rpc, 'dave', name), { text: 'a' }));
  const codes = await Promise.all(Array.from({ length: 110 }, (_, nth) => start(writer, `many-${nth}`)));
  expect(new Set(codes)).toEqual(new Set(['OK', 'PERMISSION_DENIED']));
  expect(codes.filter((code) => code === 'OK').length).toBeLessThan(100);
  expect(
    await start(grpcAs(server, jwt({ role: 'writer', tenant: 'dave', collections: ['own'] })), 'own'),
  ).toBe('OK');
});
