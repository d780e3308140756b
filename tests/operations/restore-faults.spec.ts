import { cpSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { StatusError } from '@nearcast/platform';
import { clusteredVectors, eventually, type GrpcClient, Status, temporaryFolder } from '../testing';
import { tracedPoint, tracesOf } from '../testing/traces';
import { type Contents, contentsOf, expectConsistent } from './contents';
import { COORDINATOR, type Tapped, TappedCluster, unreachable } from './tapped-cluster';

const dimension = 4;
const collection = 'live';
const { point: traced, needles } = tracedPoint('kbtrwx', dimension);
const TENANTS = ['$shared', 'alice'];

let server: TappedCluster;
let client: GrpcClient;
let saved: Contents;
let rounds = 0;

const create = (name: string, more = {}) =>
  client.createCollection({ name, dimension, metric: 'euclidean', multi_tenant: true, ...more });
const restore = (more = {}) =>
  client.call('RestoreBackup', { name: 'saved', collections: ['source'], new_name: collection, ...more });
const names = async () => (await client.listCollections()).collections.map(({ name }: any) => name);

async function write(name: string, tenants = TENANTS) {
  const vectors = clusteredVectors({ count: 30, dimension, seed: ++rounds });
  const points = vectors.map((vector, n) => ({ id: `p${n + (rounds % 20)}`, vector, payload: { rounds } }));
  for (const tenant of tenants) await client.upsert({ collection: name, tenant, points });
}

/** Runs `work` before the first order of a kind reaches the node, and holds the others back meanwhile. */
function before(order: string, work: () => Promise<unknown>) {
  let working: Promise<unknown> | undefined;
  server.tap = async (call) => {
    if (call.request.order?.case === order) await (working ??= work());
    return call.send();
  };
}

/** A purge removes only what has been dropped. */
async function expectNoGarbage() {
  await eventually(async () => (await client.getCluster()).jobs.every(({ kind }: any) => kind !== 'restore'));
  await client.call('PurgeCluster');
  const folders = server.nodes.map((node) => join(server.backups, '..', node));
  expect(folders.flatMap((folder) => tracesOf(needles, folder, process.pid))).toEqual([]);
}

function damage(backup: string) {
  const files = readdirSync(join(server.backups, backup)).map((file) => join(server.backups, backup, file));
  const file = files.filter((one) => one.endsWith('.records') && statSync(one).size > 100).at(-1)!;
  const bytes = readFileSync(file);
  bytes[bytes.length >> 1]! ^= 1;
  writeFileSync(file, bytes);
}

beforeAll(async () => {
  server = await TappedCluster.start({ shards: 2, trainingThreshold: 10 });
  ({ client } = server);
  await create('source');
  await write('source');
  for (const tenant of TENANTS) await client.upsert({ collection: 'source', tenant, points: [traced] });
  saved = await contentsOf(client, 'source');
  for (const name of ['saved', 'early', 'late', 'unfinished']) await client.call('CreateBackup', { name });
  await client.deleteCollection({ collection: 'source' });
});

beforeEach(async () => {
  await create(collection);
  await write(collection);
});

afterEach(async () => {
  server.tap = undefined;
  for (const name of await names()) await client.deleteCollection({ collection: name });
});

describe.each(['coordinator', 'node'])('when the %s restarts', (victim) => {
  const isOfRestore = ({ method }: Tapped) => ['obey', 'configure', 'optimize'].includes(method);
  const kindOf = ({ method, request }: Tapped) => `${request.order?.case ?? method}`;

  it.each([
    ['', ['configure', 'reserveVersions', 'fill', 'optimize']],
    ['alice', ['reserveVersions', 'stage', 'adopt']],
    ['$shared', ['reserveVersions', 'stage', 'merge']],
  ])('before and after each kind of call, the restore of %j finishes', async (tenant, kinds) => {
    const old = await contentsOf(client, collection);
    const crashes = new Set<string>();
    let restarting = Promise.resolve();
    server.tap = async (call) => {
      if (!isOfRestore(call)) return call.send();
      const crashOnce = async (moment: string) => {
        if (crashes.has(`${moment} ${kindOf(call)}`)) return;
        crashes.add(`${moment} ${kindOf(call)}`);
        await (restarting = restarting.then(() => server.restart(victim === 'node' ? call.to : COORDINATOR)));
        await unreachable();
      };
      await crashOnce('before');
      const reply = await call.send();
      await crashOnce('after');
      return reply;
    };
    const { point_count } = await restore({ tenant, overwrite: true });
    server.tap = undefined;
    await restarting;

    expect([...crashes]).toEqual(
      expect.arrayContaining(kinds.flatMap((kind) => [`before ${kind}`, `after ${kind}`])),
    );
    expect(point_count).toBe(tenant === '' ? 62 : 31);
    expect(await contentsOf(client, collection)).toEqual(
      tenant === '' ? saved : { ...old, [tenant]: saved[tenant] },
    );
    await expectConsistent(client);
  });

  it('while it abandons a tenant, nothing is left', async () => {
    const old = await contentsOf(client, collection);
    let restarted: Promise<void> | undefined;
    server.tap = async (call) => {
      const order = call.request.order?.case;
      if (order === 'stage' && call.request.order.value.pieces.length > 0) {
        await call.send();
        throw new StatusError(Status.DATA_LOSS, 'a replica is damaged');
      }
      if (order === 'abandon')
        await (restarted ??= server.restart(victim === 'node' ? call.to : COORDINATOR));
      return call.send();
    };
    await expect(restore({ tenant: '$shared', overwrite: true })).rejects.toMatchObject({
      code: Status.DATA_LOSS,
    });
    await restarted;
    expect(await contentsOf(client, collection)).toEqual(old);
    await expectNoGarbage();
  });
});

it('reads only a few pages ahead, and has a new leader go on near where the last one was', async () => {
  const many = Array.from({ length: 24 }, (_, nth) => `small-${nth + 10}`);
  for (const name of many) await create(name);
  for (const name of many) await write(name, ['alice', 'bob']);
  await client.call('CreateBackup', { name: 'many', collections: many });
  const expected = await Promise.all(many.map((name) => contentsOf(client, name)));

  const sends = new Map<string, number>();
  const load = { now: 0, most: 0 };
  let restarted: Promise<void> | undefined;
  server.tap = async (call) => {
    const { order, target } = call.request;
    if (order?.case !== 'fill') return call.send();
    const page = `${target.collection} ${target.address.shard}`;
    sends.set(page, (sends.get(page) ?? 0) + 1);
    if (sends.size === 24 && restarted === undefined) await (restarted = server.restart(COORDINATOR));
    if (restarted === undefined) load.most = Math.max(load.most, ++load.now);
    return call.send().finally(() => load.now--);
  };
  const reply = await client.call('RestoreBackup', { name: 'many', overwrite: true });
  await restarted;
  expect(reply).toEqual({ collections: many, point_count: 24 * 60 });
  expect(await Promise.all(many.map((name) => contentsOf(client, name)))).toEqual(expected);
  expect(load.most).toBeLessThanOrEqual(8);
  expect([...sends.values()].slice(0, 17)).toEqual([...new Array<number>(16).fill(1), 2]);
});

it('shows its progress and nothing else, while the old collection serves', async () => {
  let during: any;
  server.tap = async (call) => {
    if (call.method !== 'optimize') return call.send();
    await (during ??= (async () => {
      await write(collection, ['bob']);
      const jobs = (await client.getCluster()).jobs.filter(({ kind }: any) => kind === 'restore');
      return { jobs, names: await names(), tenants: Object.keys(await contentsOf(client, collection)) };
    })());
    return call.send();
  };
  await restore({ overwrite: true });
  expect(await during).toEqual({
    jobs: [
      expect.objectContaining({ kind: 'restore', subject: 'saved', step: 'indexing', done: 62, total: 62 }),
    ],
    names: [collection],
    tenants: [...TENANTS, 'bob'],
  });
  expect(await contentsOf(client, collection)).toEqual(saved);
});

it('restores once for one request id, and refuses the id with another body', async () => {
  const request = { overwrite: true, request_id: 'once' };
  const [first, second] = await Promise.all([restore(request), restore(request)]);
  await write(collection);
  const later = await contentsOf(client, collection);
  expect([second, await restore(request)]).toEqual([first, first]);
  expect(await contentsOf(client, collection)).toEqual(later);
  await expect(restore({ ...request, tenant: 'alice' })).rejects.toMatchObject({
    code: Status.INVALID_ARGUMENT,
  });
});

it('changes nothing for a backup that is damaged, unfinished or missing, and names it', async () => {
  const old = await contentsOf(client, collection);
  damage('early');
  rmSync(join(server.backups, 'unfinished', 'nearcast-manifest.json'));
  const orders: Tapped[] = [];
  server.tap = (call) => (call.method === 'obey' && orders.push(call), call.send());
  const faults = {
    early: Status.DATA_LOSS,
    unfinished: Status.FAILED_PRECONDITION,
    missing: Status.NOT_FOUND,
  };
  for (const [name, code] of Object.entries(faults)) {
    for (const tenant of ['', 'alice']) {
      const details = expect.stringContaining(`backup "${name}"`);
      await expect(restore({ name, tenant, overwrite: true })).rejects.toMatchObject({ code, details });
    }
  }
  expect(orders).toEqual([]);
  expect(await contentsOf(client, collection)).toEqual(old);
});

it('refuses to put a tenant where its vectors would mean something else', async () => {
  const others = {
    dimension: { dimension: 3 },
    metric: { metric: 'dot' },
    multi_tenant: { multi_tenant: false },
  };
  for (const [name, settings] of Object.entries(others)) {
    await create(`other-${name}`, settings);
    await expect(
      restore({ tenant: 'alice', new_name: `other-${name}`, overwrite: true }),
    ).rejects.toMatchObject({
      code: Status.FAILED_PRECONDITION,
      details: expect.stringMatching(new RegExp(`: .*${name}`)),
    });
  }
});

it('rolls back, and leaves no garbage, when things change under it', async () => {
  const old = await contentsOf(client, collection);
  const folder = join(server.backups, 'late');
  const spare = temporaryFolder();
  cpSync(folder, spare, { recursive: true });
  for (const tenant of ['', '$shared']) {
    before('reserveVersions', () => Promise.resolve('late').then(damage));
    await expect(restore({ name: 'late', tenant, overwrite: true })).rejects.toMatchObject({
      code: Status.DATA_LOSS,
    });
    cpSync(spare, folder, { recursive: true });
  }
  expect(await contentsOf(client, collection)).toEqual(old);

  before('fill', () => create('taken'));
  await expect(restore({ new_name: 'taken' })).rejects.toMatchObject({ code: Status.ALREADY_EXISTS });
  expect(await contentsOf(client, 'taken')).toEqual({});

  before('adopt', () => write('taken', ['alice']));
  await expect(restore({ new_name: 'taken', tenant: 'alice' })).rejects.toMatchObject({
    code: Status.ALREADY_EXISTS,
    details: expect.stringContaining('tenant "alice" already exists'),
  });

  await create('doomed');
  before('merge', () => client.deleteCollection({ collection: 'doomed' }));
  await expect(restore({ new_name: 'doomed', tenant: '$shared' })).rejects.toMatchObject({
    code: Status.ABORTED,
    details: 'collection "doomed" was deleted during the restore',
  });

  expect(await names()).toEqual([collection, 'taken']);
  await expectNoGarbage();
  await expectConsistent(client);
});

it('keeps the backup that it reads from being deleted', async () => {
  let refusal: unknown;
  before('fill', () =>
    client.call('DeleteBackup', { name: 'saved' }).catch((error: unknown) => (refusal = error)),
  );
  await restore({ overwrite: true });
  expect(refusal).toMatchObject({ code: Status.FAILED_PRECONDITION });
});

it('keeps times of expiry, so that what has expired since the backup stays gone', async () => {
  const lives = { brief: 1, long: 1000, lasting: 0 };
  const points = Object.entries(lives).map(([id, ttl_seconds]) => ({
    id,
    vector: traced.vector,
    ttl_seconds,
  }));
  const ids = Object.keys(lives);
  for (const tenant of TENANTS) await client.upsert({ collection, tenant, points });
  await client.call('CreateBackup', { name: 'expiring' });
  const left = async (name: string, tenant: string) =>
    (await client.get({ collection: name, tenant, ids })).points.map((point: any) => [
      point.id,
      point.ttl_seconds,
    ]);
  await eventually(async () => (await left(collection, 'alice')).length === 2);
  await eventually(async () => (await left(collection, 'alice'))[0][1] < 1000);

  await restore({ name: 'expiring', collections: [collection], new_name: 'copy' });
  await eventually(async () => {
    for (const tenant of TENANTS) expect(await left('copy', tenant)).toEqual(await left(collection, tenant));
  });
  expect(await left('copy', '$shared')).toEqual([
    ['long', expect.any(Number)],
    ['lasting', 0],
  ]);
});

it('waits for a move of slots, and keeps the next from starting until it has ended', async () => {
  const restoreStep = async () =>
    (await client.getCluster()).jobs.find(({ kind }: any) => kind === 'restore')?.step;
  const events: string[] = [];
  let restored: Promise<unknown> | undefined;
  let waited: Promise<unknown> | undefined;
  server.tap = async (call) => {
    const event = { copySlots: 'move', handOverSlots: 'move', obey: 'restore' }[call.method];
    if (event !== undefined && event !== events.at(-1)) events.push(event);
    if (event !== 'move') return call.send();
    restored ??= restore({ tenant: '$shared', overwrite: true });
    await (waited ??= eventually(async () => (await restoreStep()) === 'waiting'));
    return call.send();
  };
  const old = await contentsOf(client, collection);
  await client.call('ReshapeCluster', { shards: 4 });
  await eventually(() => events.length >= 3);
  await restored;
  await eventually(async () => (await client.getCluster()).rebalancing.settled);
  expect(events).toEqual(['move', 'restore', 'move']);
  expect(await contentsOf(client, collection)).toEqual({ ...old, $shared: saved.$shared });
  await expectConsistent(client);
});
