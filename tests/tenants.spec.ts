import { readdirSync } from 'node:fs';
import { getPriority } from 'node:os';
import { startServe, Status, type TestServer } from './testing';
import {
  allPages,
  asTenant,
  failure,
  idsOf,
  inByteOrder,
  invalid,
  newCollection,
  type Rpc,
  transports,
} from './testing/api-transports';

let server: TestServer;
beforeAll(async () => {
  server = await startServe({ shards: 3 });
});

const SETTINGS = { multi_tenant: true, text_fields: [{ path: 'note' }] };
const SPARSE = { terms: { indices: [1], values: [1] } };
/** Prefixes of each other, separators, and whatever has a meaning in a URL. */
const NAMES = [
  ...['a', 'ab', 'a\0', 'a\0b', 'a/b', 'a/', 'a:b', 'A', '.', '..', '-', '../..', '%', '%2F', '%252F'],
  ...['?x=1#y;z', ' +', '$shared', '$shared2', '$', '7', '\uffff', '😀'.repeat(128)],
];

const pointsOf = (owner: string, count: number) =>
  Array.from({ length: count }, (_, at) => ({
    id: `p${at}`,
    vector: [at, 1],
    payload: { owner, tenant: 'a', note: 'a common note' },
    sparse: SPARSE,
  }));

/** Whose points each kind of read returns. */
async function ownersSeen(call: Rpc): Promise<string[][]> {
  const queries = [
    { vector: [0, 0] },
    { vector: [0, 0], quality: 'exact', filter: { tenant: 'a' } },
    { text: 'note' },
    { sparse: SPARSE },
  ];
  const replies = await Promise.all([
    call('Get', { ids: ['p0', 'p1', 'p2'] }),
    call('Scroll'),
    call('Scroll', { filter: { tenant: 'a' }, order_by: { path: 'owner' } }),
    ...queries.map((query) => call('Search', query)),
  ]);
  return replies.map(({ points, hits }) => (points ?? hits).map((point: any) => point.payload.owner));
}
const inEveryRead = (owners: string[]) => Array(7).fill(owners);

describe.each(transports(() => server))('tenants over %s', (_, rpc) => {
  it('refuses a call that names no tenant, and tenants where there are none', async () => {
    const [call, plain] = [await newCollection(rpc, SETTINGS), await newCollection(rpc)];
    for (const [name, request] of Object.entries({
      Upsert: { points: pointsOf('', 1) },
      Update: { points: pointsOf('', 1) },
      Delete: { all: true },
      Get: { ids: ['p0'] },
      Count: {},
      CountValues: { path: 'owner' },
      Sample: {},
      Scroll: {},
      Search: { vector: [1, 1] },
    })) {
      await expect(call(name, request)).rejects.toMatchObject(invalid(/^tenants? is required/));
      await expect(asTenant(call, '€'.repeat(171))(name, request)).rejects.toMatchObject(
        invalid('513 bytes'),
      );
      await expect(asTenant(plain, '$shared')(name, request)).rejects.toMatchObject(
        invalid('has no tenants'),
      );
    }
    await expect(plain('ListTenants')).rejects.toMatchObject(invalid('has no tenants'));
    for (const name of ['GetTenant', 'UpdateTenant', 'DeleteTenant']) {
      await expect(plain(name, { tenant: 'a' })).rejects.toMatchObject(invalid('has no tenants'));
    }
    expect(await call('GetCollection')).toMatchObject({ point_count: 0, tenant_count: 0 });
  });

  it('lets each call touch only its own tenant, whatever the names', async () => {
    const call = await newCollection(rpc, SETTINGS);
    const each = (names: string[], work: (own: Rpc, name: string) => Promise<void>) =>
      Promise.all(names.map((name) => work(asTenant(call, name), name)));
    await each(NAMES, async (own, name) => {
      await own('Upsert', { points: pointsOf('nobody', 3), request_id: 'shared by all' });
      await own('Update', { points: ['p0', 'p1'].map((id) => ({ id, payload: { owner: name } })) });
      expect(await own('Delete', { filter: { owner: 'nobody' } })).toEqual({ deleted: 1 });
    });
    await each(NAMES, async (own, name) => {
      expect(await ownersSeen(own)).toEqual(inEveryRead([name, name]));
      expect((await own('CountValues', { path: 'owner' })).values).toEqual([{ value: name, count: 2 }]);
      expect(await own('GetTenant')).toMatchObject({ name, point_count: 2 });
    });
    expect(await call('GetCollection')).toMatchObject({
      tenant_count: NAMES.length,
      point_count: 2 * NAMES.length,
    });

    const left = inByteOrder(NAMES);
    const listed = async (limit: number) =>
      (await allPages(call, 'ListTenants', { limit })).map(({ tenants }) =>
        tenants.map(({ name }: any) => name),
      );
    expect(await listed(1)).toEqual(left.map((name) => [name]));
    for (const name of NAMES) {
      expect(await listed(100)).toEqual([left]);
      expect(await call('DeleteTenant', { tenant: name })).toEqual({ deleted: 2 });
      left.splice(left.indexOf(name), 1);
    }
    expect(await listed(100)).toEqual([[]]);
  });

  it('keeps a tenant on one shard, where its batch is atomic, and spreads $shared', async () => {
    const call = await newCollection(rpc, SETTINGS);
    const counts = async () => (await call('GetCollection')).shards.map((shard: any) => shard.record_count);
    const doomed = [...pointsOf('alice', 60), { id: 'last', vector: [1, 1], if_version: 9 }];
    await expect(call('Upsert', { tenant: 'alice', points: doomed })).rejects.toMatchObject({
      code: Status.ABORTED,
    });
    expect(await counts()).toEqual([0, 0, 0]);
    await call('Upsert', { tenant: 'alice', points: pointsOf('alice', 60) });
    expect((await counts()).sort()).toEqual([0, 0, 60]);
    await call('Upsert', { tenant: '$shared', points: pointsOf('every', 60) });
    expect(await counts()).not.toContain(0);
    const [shared, alice] = (await call('ListTenants')).tenants;
    expect(alice.bytes).toBeGreaterThan(60 * 'a common note'.length);
    expect(shared).toEqual({ name: '$shared', point_count: 60, bytes: alice.bytes });
  });

  it('deletes a tenant of 2,500 points from every kind of read, and leaves the others theirs', async () => {
    const call = await newCollection(rpc, SETTINGS);
    const large = asTenant(call, 'large');
    await large('Upsert', { points: pointsOf('large', 2500) });
    const others = ['large2', 'larg', '$shared'];
    for (const tenant of others) await call('Upsert', { tenant, points: pointsOf(tenant, 1) });
    expect((await ownersSeen(large)).map(([first]) => [first])).toEqual(inEveryRead(['large']));

    expect(await large('DeleteTenant', { request_id: 'forget' })).toEqual({ deleted: 2500 });
    expect(await ownersSeen(large)).toEqual(inEveryRead([]));
    expect(await large('Count')).toEqual({ count: 0 });
    await expect(large('GetTenant')).rejects.toMatchObject(failure(Status.NOT_FOUND, 'no tenant "large"'));
    expect(await large('DeleteTenant')).toEqual({ deleted: 0 });
    for (const name of others) expect(await ownersSeen(asTenant(call, name))).toEqual(inEveryRead([name]));

    await large('Upsert', { points: pointsOf('again', 1) });
    expect(await large('DeleteTenant', { request_id: 'forget' })).toEqual({ deleted: 2500 });
    expect(await ownersSeen(large)).toEqual(inEveryRead(['again']));
  });

  it('refuses a write past a quota whole, and lets a tenant have its own', async () => {
    const call = await newCollection(rpc, { ...SETTINGS, tenant_quota: { max_points: 3 } });
    const [alice, bob, shared] = [asTenant(call, 'alice'), asTenant(call, 'bob'), asTenant(call, '$shared')];
    const fill = (own: Rpc, count: number) => own('Upsert', { points: pointsOf('x', count) });
    const full = (name: string) =>
      failure(Status.RESOURCE_EXHAUSTED, new RegExp(`"${name}".*quota|quota.*"${name}"`));
    await fill(alice, 2);
    await expect(fill(alice, 4)).rejects.toMatchObject(full('alice'));
    expect(await alice('Count')).toEqual({ count: 2 });
    await fill(alice, 3);
    await fill(shared, 20);
    await expect(shared('UpdateTenant', { quota: {} })).rejects.toMatchObject(invalid('has no quota'));

    const quota = { max_points: 0, max_bytes: 2000 };
    expect(await bob('UpdateTenant', { quota })).toEqual({ name: 'bob', point_count: 0, bytes: 0, quota });
    await fill(bob, 5);
    const swell = { points: [{ id: 'p0', payload: { more: 'x'.repeat(2000) } }] };
    await expect(bob('Update', swell)).rejects.toMatchObject(full('bob'));
    expect((await bob('UpdateTenant')).quota).toBeUndefined();
    await expect(fill(bob, 6)).rejects.toMatchObject(full('bob'));
    expect(await bob('Delete', { ids: ['p4'] })).toEqual({ deleted: 1 });
    await call('UpdateCollection', { tenant_quota: { max_points: 6 } });
    await fill(bob, 6);
  });

  it('ties a cursor to its tenant, filter and order', async () => {
    const call = await newCollection(rpc, SETTINGS);
    await call('Upsert', { tenant: 'a', points: pointsOf('a', 3) });
    const listing = { tenant: 'a', filter: { owner: 'a', tenant: 'a' }, order_by: { path: 'note' } };
    const { next_cursor: cursor } = await call('Scroll', { ...listing, limit: 1 });
    const rest = await call('Scroll', { ...listing, cursor, filter: { tenant: 'a', owner: 'a' } });
    expect(idsOf(rest.points)).toEqual(['p1', 'p2']);
    for (const change of [
      { tenant: 'b' },
      { filter: { owner: 'a' } },
      { order_by: undefined },
      { order_by: { path: 'note', descending: true } },
    ]) {
      await expect(call('Scroll', { ...listing, cursor, ...change })).rejects.toMatchObject(
        invalid('is not a next_cursor'),
      );
    }
    await expect(call('ListTenants', { cursor })).rejects.toMatchObject(invalid('is not a next_cursor'));
  });
});

it('deletes nothing when an HTTP client shortens the path of a tenant', async () => {
  const call = await newCollection((name, request) => server.client.call(name, request), SETTINGS);
  await call('Upsert', { tenant: '..', points: pointsOf('..', 1) });
  const remove = (rest: string) =>
    server.rest('DELETE', `/v1/collections/${call.collection}/tenants/${rest}`);
  expect((await remove('..')).body.error.message).toContain('put "-" in the path');
  for (const rest of [
    '%2E%2E?request_id=1',
    '.',
    '',
    'a?tenant=..',
    '-?tenant=',
    '-?tenant=..&purge=maybe',
  ]) {
    expect(await remove(rest)).toMatchObject({ body: { error: {} } });
  }
  expect((await remove('-?tenant=..&purge=false')).body).toEqual({ deleted: 1 });
});

(process.platform === 'linux' ? it : it.skip)('runs background threads below those that answer calls', () => {
  const { pid } = server.process;
  const threads = readdirSync(`/proc/${pid}/task`).map(Number);
  const lowered = threads.filter((thread) => getPriority(thread) > getPriority(pid));
  // V8 has 4 threads, and libuv's pool at least 7.
  expect(lowered.length).toBeGreaterThanOrEqual(4);
  expect(threads.length - lowered.length).toBeGreaterThanOrEqual(8);
});
