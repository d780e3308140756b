import { existsSync, readdirSync } from 'node:fs';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { eventually, Status } from '../testing';
import { Chain, gapsIn } from './chain';
import { COORDINATOR, type Tapped, TappedCluster, unreachable } from './tapped-cluster';

/** Left alone, all barriers are logged within a millisecond, and a chain could hardly get between two. */
const SKEW_MS = 60;
const LONG_LEASE_MS = 60_000;

let cluster: TappedCluster;
let chain: Chain;

const backUp = (name: string) => cluster.client.call('CreateBackup', { name });
const shardOf = ({ request }: Tapped): number => (request.cut ?? request).address.shard;
const attemptsIn = (name: string) =>
  new Set(readdirSync(join(cluster.backups, name)).flatMap((file) => file.split('.').slice(1, -1))).size;

/** Gives `act` the first call of a method, and passes on every other. Returns the ids of the cuts that are begun. */
function tapOnce(method: string, act: (call: Tapped) => Promise<unknown>) {
  const cuts = new Set<string>();
  let isArmed = true;
  cluster.tap = (call) => {
    if (call.method === 'holdWrites') cuts.add(call.request.cut.id);
    if (!isArmed || call.method !== method) return call.send();
    isArmed = false;
    return act(call);
  };
  return cuts;
}

async function skewed(call: Tapped) {
  if (call.method === 'holdWrites' && shardOf(call) > 0) await sleep(SKEW_MS);
  return call.send();
}

afterEach(() => (cluster.tap = undefined));

describe('on three shards', () => {
  beforeAll(async () => {
    cluster = await TappedCluster.start({ shards: 3 });
    chain = await Chain.create(cluster.client);
  });

  it('every backup of a growing chain holds an unbroken prefix', async () => {
    cluster.tap = skewed;
    const asked = new Map<string, number>();
    await chain.during(async () => {
      for (const name of ['one', 'two', 'three', 'four']) {
        asked.set(name, chain.length);
        await backUp(name);
      }
    });
    expect(new Set(asked.values()).size).toBeGreaterThan(1);
    for (const [name, least] of asked) await chain.expectPrefixIn(name, least);
  });

  it('the chain breaks if each shard lets writes go on once it has its own snapshot', async () => {
    const releases = new Map<number, unknown>();
    cluster.tap = async (call) => {
      if (call.method === 'releaseWrites') return releases.get(shardOf(call));
      const response = await skewed(call);
      if (call.method === 'holdWrites')
        releases.set(shardOf(call), await call.send(call.request, 'releaseWrites'));
      return response;
    };
    let backups = 0;
    await eventually(async () => {
      const name = `unheld-${backups++}`;
      await chain.during(() => backUp(name));
      expect(gapsIn(await chain.linksIn(name))).not.toEqual([]);
    });
  });

  it('searches are answered while writes are held, and the catalogue is that of the cut', async () => {
    const { client } = cluster;
    await client.createCollection({ name: 'doomed', dimension: 1, metric: 'dot' });
    await client.upsert({ collection: 'doomed', points: [{ id: 'a', vector: [1] }] });
    let meanwhile: Promise<unknown> | undefined;
    let write: Promise<void> | undefined;
    let seen: object | undefined;
    const before = chain.length;
    const search = async () => {
      write = chain.extend();
      const { hits } = await client.search({
        collection: 'chain',
        tenants: ['$shared', 'a'],
        vector: [1, 0],
        k: 3,
      });
      seen = { hits: hits.length, written: chain.length - before };
    };
    let changes: Promise<unknown> | undefined;
    const changeCatalogue = async () => {
      await client.deleteCollection({ collection: 'doomed' });
      await client.createCollection({ name: 'late', dimension: 1 });
    };
    cluster.tap = async ({ method, request, send }) => {
      if (method === 'holdWrites') return send({ ...request, leaseMs: LONG_LEASE_MS });
      if (method === 'releaseWrites') await (meanwhile ??= search());
      if (method === 'readCut') await (changes ??= changeCatalogue());
      return send();
    };
    const { collections } = await backUp('catalogue');
    await write;
    expect(seen).toEqual({ hits: 3, written: 0 });
    expect(collections).toMatchObject([
      { name: 'chain', point_count: before, tenant_count: 5 },
      { name: 'doomed', point_count: 1 },
    ]);
  });

  it('a lapsed lease ends the attempt, and the next takes a new cut', async () => {
    let least = 0;
    const cuts = tapOnce('releaseWrites', async ({ send }) => {
      // Every shard must log this, so it waits for the lease to lapse.
      await cluster.client.createCollection({ name: 'everywhere', dimension: 1 });
      await chain.extend();
      least = chain.length;
      return send();
    });
    await backUp('lapsed');
    expect(cuts.size).toBeGreaterThan(1);
    await chain.expectPrefixIn('lapsed', least);
  });

  it('a cut in which some slots belong to no shard is not used', async () => {
    const cuts = tapOnce('releaseWrites', async ({ send }) => ({ ...(await send()), slotBounds: [] }));
    await backUp('unowned');
    expect(cuts.size).toBeGreaterThan(1);
  });

  const CALLS = ['prepareCut', 'holdWrites', 'releaseWrites', 'readCut'];
  it.each(CALLS.flatMap((method) => ['coordinator', 'node'].map((victim) => [victim, method])))(
    'a backup is finished though the %s stops at %s',
    async (victim, method) => {
      const name = `${victim}-${method}`;
      let restart: Promise<void> | undefined;
      tapOnce(method, async ({ to, send }) => {
        await send();
        restart = cluster.restart(victim === 'node' ? to : COORDINATOR);
        return unreachable();
      });
      const least = chain.length;
      await chain.during(() => backUp(name));
      expect(restart).toBeDefined();
      await restart;
      expect(attemptsIn(name)).toBe(1);
      await chain.expectPrefixIn(name, least);
      expect(await cluster.client.call('VerifyCluster', { deep: true })).toMatchObject({ consistent: true });
    },
  );

  it('deleting a running backup cancels it', async () => {
    const { client } = cluster;
    const reading = new Promise((reached) => tapOnce('readCut', () => new Promise(reached)));
    const outcome = backUp('cancelled').catch((error: unknown) => error);
    await reading;
    expect(await client.call('GetBackup', { name: 'cancelled' })).toMatchObject({
      state: 'BACKUP_STATE_RUNNING',
    });
    expect((await client.getCluster()).jobs).toContainEqual(
      expect.objectContaining({ kind: 'backup', subject: 'cancelled', step: 'writing', total: chain.length }),
    );
    await client.call('DeleteBackup', { name: 'cancelled' });
    expect(await outcome).toMatchObject({
      code: Status.ABORTED,
      details: expect.stringContaining('was deleted'),
    });
    expect(existsSync(join(cluster.backups, 'cancelled'))).toBe(false);
  });

  it('a backup that keeps failing is given up, and leaves no file and no snapshot', async () => {
    const cuts = new Set<string>();
    const read = new Set<string>();
    cluster.tap = ({ method, request: { cut }, send }) => {
      if (method === 'holdWrites') cuts.add(cut.id);
      if (method === 'readCut') read.add(JSON.stringify(cut));
      if (method === 'closeCut') read.delete(JSON.stringify(cut));
      return method === 'readCut' && cut.address.shard === 2 ? unreachable() : send();
    };
    await expect(backUp('doomed')).rejects.toMatchObject({
      code: Status.ABORTED,
      details: 'backup "doomed" was given up after 10 attempts: shard 2: the link is cut',
    });
    expect(cuts.size).toBe(10);
    expect(existsSync(join(cluster.backups, 'doomed'))).toBe(false);
    expect([...read]).toEqual([]);
  });

  it('the schedule goes on under a new leader, and deletes only its own old backups', async () => {
    const names = async (scheduled: boolean): Promise<string[]> =>
      (await cluster.client.call('ListBackups')).backups
        .filter((backup: any) => backup.state === 'BACKUP_STATE_COMPLETE' && backup.scheduled === scheduled)
        .map((backup: any) => backup.name);
    await backUp('manual');
    const manual = await names(false);
    const seen = new Set<string>();
    const untilSeen = (count: number) =>
      eventually(async () => {
        for (const name of await names(true)) seen.add(name);
        return seen.size >= count;
      });
    await cluster.restart(COORDINATOR, { backupEveryMs: 100, backupKeep: 2 });
    await untilSeen(2);
    await cluster.restart(COORDINATOR);
    await untilSeen(4);

    // The time of the last backup is in the log, so this leader orders none.
    const restartedAt = new Date().toISOString();
    await cluster.restart(COORDINATOR, { backupEveryMs: 3_600_000, backupKeep: 1 });
    await eventually(async () => {
      expect((await cluster.client.getCluster()).jobs).toEqual([]);
      expect(await names(true)).toHaveLength(1);
    });
    const [kept] = await names(true);
    expect(kept! >= [...seen].sort().at(-1)!).toBe(true);
    expect(kept! < `scheduled-${restartedAt.replace(/[-:]/g, '')}`).toBe(true);
    expect(await names(false)).toEqual(manual);
  });

  it('backups that are taken while slots move to a new shard hold each link once', async () => {
    await cluster.restart(COORDINATOR, { backupEveryMs: undefined, rebalanceEveryMs: 200 });
    const asked = new Map<string, number>();
    const backups: Promise<unknown>[] = [];
    // A backup is ordered during each of the first hand-offs.
    cluster.tap = async ({ method, send }) => {
      if (method === 'handOverSlots' && asked.size < 3) {
        const name = `moving-${asked.size}`;
        asked.set(name, chain.length);
        backups.push(backUp(name));
        await eventually(() => cluster.client.call('GetBackup', { name }));
      }
      return send();
    };
    await cluster.client.call('ReshapeCluster', { shards: 4 });
    await chain.during(async () => {
      await eventually(() => backups.length === 3);
      await Promise.all(backups);
    });
    for (const [name, least] of asked) await chain.expectPrefixIn(name, least);
  });

  it('says what is missing when there is no place for backups', async () => {
    await cluster.restart(COORDINATOR, { backups: undefined, backupEveryMs: undefined });
    const refusal = { code: Status.FAILED_PRECONDITION, details: expect.stringContaining('--backups') };
    await expect(cluster.client.call('ListBackups')).rejects.toMatchObject(refusal);
    for (const rpc of ['CreateBackup', 'GetBackup', 'VerifyBackup', 'DeleteBackup', 'RestoreBackup'])
      await expect(cluster.client.call(rpc, { name: 'manual' })).rejects.toMatchObject(refusal);
  });
});

it('a leader that cannot show that it still leads does not vouch for its barrier', async () => {
  cluster = await TappedCluster.start({ replicas: 2 });
  let isPartitioned = false;
  const releases: boolean[] = [];
  cluster.tap = async ({ from, to, method, request, send }) => {
    if (isPartitioned && cluster.nodes.includes(from) && cluster.nodes.includes(to)) return unreachable();
    if (method === 'holdWrites') return send({ ...request, leaseMs: LONG_LEASE_MS });
    if (method !== 'releaseWrites') return send();
    isPartitioned = releases.length === 0;
    const released = send().finally(() => (isPartitioned = false));
    releases.push(await released.then(Boolean, () => false));
    return released;
  };
  // The cluster has never had a collection, which must not matter.
  expect(await backUp('partitioned')).toMatchObject({ state: 'BACKUP_STATE_COMPLETE', collections: [] });
  expect([releases[0], releases.at(-1)]).toEqual([false, true]);
});
