import { cpSync, existsSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { startServe, Status, type TestServer } from '../testing';

let server: TestServer;
let place: string;

const call = (rpc: string, request: object = {}) => server.client.call(rpc, request);
const refusal = (code: Status, text: string) => ({ code, details: expect.stringContaining(text) });
const points = (length: number) => Array.from({ length }, (_, i) => ({ id: `p${i}`, vector: [i, 1] }));

beforeAll(async () => {
  server = await startServe({ shards: 2 });
  place = join(server.data, 'backups');
  const { client } = server;
  await client.createCollection({ name: 'docs', dimension: 2 });
  await client.createCollection({ name: 'empty', dimension: 0 });
  await client.createCollection({ name: 'users', dimension: 2, multi_tenant: true });
  await client.upsert({ collection: 'docs', points: points(50) });
  for (const tenant of ['alice', 'bob', '$shared'])
    await client.upsert({ collection: 'users', tenant, points: points(3) });
});

it('creates, lists, verifies, restores and deletes a backup over REST, in the data folder by default', async () => {
  expect((await server.rest('GET', '/v1/backups')).body).toEqual({ backups: [] });
  const startMs = Date.now();
  const { body: created } = await server.rest('POST', '/v1/backups', { name: 'first' });
  expect(created).toMatchObject({
    name: 'first',
    state: 'complete',
    cluster: (await server.client.getCluster()).id,
    scheduled: false,
    encrypted: false,
    point_count: 59,
    collection_count: 3,
    collections: [
      { name: 'docs', point_count: 50, tenant_count: 0 },
      { name: 'empty', point_count: 0, tenant_count: 0 },
      { name: 'users', point_count: 9, tenant_count: 2 },
    ],
  });
  expect(Date.parse(created.time)).toBeGreaterThanOrEqual(startMs);
  expect(existsSync(join(place, 'first'))).toBe(true);
  expect((await server.rest('GET', '/v1/backups/first')).body).toEqual(created);
  expect((await server.rest('GET', '/v1/backups')).body).toEqual({
    backups: [{ ...created, collections: [] }],
  });
  expect((await server.rest('POST', '/v1/backups/first/verify')).body).toEqual({ intact: true, problem: '' });

  const restore = { name: 'first', collections: ['docs'], new_name: 'again' };
  const { body: restored } = await server.rest('POST', '/v1/backups/restore', restore);
  expect(restored).toEqual({ collections: ['again'], point_count: 50 });
  await server.client.deleteCollection({ collection: 'again' });

  expect((await server.rest('DELETE', '/v1/backups/first')).status).toBe(200);
  expect(readdirSync(place)).toEqual([]);
  expect((await server.rest('GET', '/v1/backups/first')).status).toBe(404);
});

it('backs up only the chosen collections', async () => {
  const { collections } = await call('CreateBackup', {
    name: 'some',
    collections: ['users', 'empty', 'users'],
  });
  expect(collections).toMatchObject([{ name: 'empty' }, { name: 'users', point_count: 9 }]);
});

it('answers a repeat with the first result, and refuses a name in use without touching its backup', async () => {
  const request = { name: 'once', request_id: 'create' };
  const [first, twin] = await Promise.all([call('CreateBackup', request), call('CreateBackup', request)]);
  expect(twin).toEqual(first);
  await server.restart('SIGKILL');
  expect(await call('CreateBackup', request)).toEqual(first);
  await expect(call('CreateBackup', { ...request, name: 'other' })).rejects.toMatchObject(
    refusal(Status.INVALID_ARGUMENT, 'request_id'),
  );
  await expect(call('CreateBackup', { name: 'once' })).rejects.toMatchObject(
    refusal(Status.ALREADY_EXISTS, '"once"'),
  );
  expect(await call('GetBackup', { name: 'once' })).toEqual(first);

  const deletion = { name: 'once', request_id: 'delete' };
  await call('DeleteBackup', deletion);
  await call('CreateBackup', { name: 'once' });
  await call('DeleteBackup', deletion);
  expect(await call('VerifyBackup', { name: 'once' })).toMatchObject({ intact: true });
});

it('shows damaged and unfinished backups for what they are, and deletes them', async () => {
  await call('CreateBackup', { name: 'flipped' });
  for (const copy of ['cut-short', 'unfinished'])
    cpSync(join(place, 'flipped'), join(place, copy), { recursive: true });
  const part = readdirSync(join(place, 'flipped')).find((file) => file.startsWith('shard-1-0.'))!;
  const bytes = readFileSync(join(place, 'flipped', part));
  writeFileSync(join(place, 'cut-short', part), bytes.subarray(0, -1));
  bytes[bytes.length >> 1]! ^= 1;
  writeFileSync(join(place, 'flipped', part), bytes);
  rmSync(join(place, 'unfinished', 'nearcast-manifest.json'));

  const { backups } = await call('ListBackups');
  expect(backups.slice(-3)).toMatchObject([
    { name: 'flipped', state: 'BACKUP_STATE_COMPLETE' },
    { name: 'cut-short', state: 'BACKUP_STATE_UNREADABLE', error: expect.stringContaining(part) },
    { name: 'unfinished', state: 'BACKUP_STATE_UNFINISHED' },
  ]);
  for (const [name, text] of Object.entries({ flipped: part, 'cut-short': part, unfinished: 'unfinished' })) {
    expect(await call('VerifyBackup', { name })).toEqual({
      intact: false,
      problem: expect.stringContaining(text),
    });
    await expect(call('CreateBackup', { name })).rejects.toMatchObject({ code: Status.ALREADY_EXISTS });
    await call('DeleteBackup', { name });
    expect(existsSync(join(place, name))).toBe(false);
  }
});

it.each<[string, object, Status, string]>([
  ['CreateBackup', {}, Status.INVALID_ARGUMENT, 'name is required'],
  ['CreateBackup', { name: '../up' }, Status.INVALID_ARGUMENT, '"../up"'],
  ['CreateBackup', { name: 'scheduled-mine' }, Status.INVALID_ARGUMENT, 'kept for the schedule'],
  ['CreateBackup', { name: 'x', collections: ['docs', ''] }, Status.INVALID_ARGUMENT, 'collections[1]'],
  ['CreateBackup', { name: 'x', collections: ['absent'] }, Status.NOT_FOUND, 'collection "absent"'],
  ['VerifyBackup', { name: 'absent' }, Status.NOT_FOUND, '"absent"'],
  ['DeleteBackup', { name: 'absent' }, Status.NOT_FOUND, '"absent"'],
  ['RestoreBackup', { name: 'x', new_name: 'y' }, Status.INVALID_ARGUMENT, 'new_name needs exactly one'],
  [
    'RestoreBackup',
    { name: 'x', tenant: 't', collections: ['a', 'b'] },
    Status.INVALID_ARGUMENT,
    'tenant needs',
  ],
  ['RestoreBackup', Buffer.from([0x0a, 1, 0x78, 0x78, 1]), Status.INVALID_ARGUMENT, 'field 15'],
])('%s refuses %j', async (rpc, request, code, text) => {
  await expect(call(rpc, request)).rejects.toMatchObject(refusal(code, text));
});
