import { setTimeout as sleep } from 'node:timers/promises';
import { clusteredVectors, eventually } from '../testing';
import { Ledger, names } from '../testing/ledger';
import type { Member } from '../testing/wired/member';
import { WiredCluster } from '../testing/wired/wired-cluster';

const MIB = 1 << 20;
/** More than the log that a leader keeps for a silent follower, which is 64 MiB. */
const PAST_THE_LOG_MIB = 76;

let cluster: WiredCluster;
let ledger: Ledger;
let leader: Member;
let follower: Member;
let terms: number[][];
beforeAll(async () => {
  cluster = await WiredCluster.start({ shards: 1 });
  [leader, , follower] = cluster.nodes as [Member, Member, Member];
  ledger = await new Ledger(cluster.client, 'docs').create();
  await ledger.upsert(names('p', 500));
  await cluster.client.createCollection({ name: 'ballast', dimension: 2, metric: 'euclidean' });
});
beforeEach(async () => {
  await cluster.restore();
  terms = await cluster.terms();
});

async function writeBallast(mebibytes: number): Promise<void> {
  const payload = { text: 'x'.repeat(MIB / 32) };
  for (let batch = 0; batch < mebibytes; batch++) {
    const points = names(`${batch}-`, 32).map((id, i) => ({ id, vector: [batch, i], payload }));
    await cluster.client.upsert({ collection: 'ballast', points });
  }
}

const appliedIndexOf = async (node: Member) => (await node.metric('nearcast_shard_applied_index'))[0] ?? 0;

describe('no election comes of', () => {
  it('a bulk load and the building of its index', async () => {
    const { client } = cluster;
    const collection = 'bulk';
    const vectors = clusteredVectors({ count: 12_000, dimension: 64 });
    const points = vectors.map((vector, i) => ({ id: String(i), vector }));
    await client.createCollection({ name: collection, dimension: 64 });
    await Promise.all(
      [0, 1, 2, 3].map(async () => {
        while (points.length > 0) await client.upsert({ collection, points: points.splice(0, 1000) });
      }),
    );
    await client.optimizeCollection({ collection });
    expect(await client.getCollection({ collection })).toMatchObject({
      point_count: vectors.length,
      indexing: { unindexed_count: 0 },
    });
    expect(await cluster.terms()).toEqual(terms);
    await client.deleteCollection({ collection });
  });

  it('a follower that is paused for 5 s', async () => {
    const stopWriting = ledger.keepWriting();
    follower.pause();
    const { acknowledged } = ledger;
    await sleep(5000);
    expect(ledger.acknowledged).toBeGreaterThan(acknowledged);
    await follower.revive();
    await stopWriting();
    await cluster.expectIntactOn(follower, ledger);
    expect(await cluster.terms()).toEqual(terms);
  });
});

describe('a node that returns', () => {
  it('streams a backlog larger than its heap, alive but unready and unasked', async () => {
    const heapMib = 48;
    await follower.kill();
    await writeBallast(heapMib + 10);
    await ledger.upsert(['last']);
    await eventually(
      async () => (await appliedIndexOf(cluster.nodes[1]!)) === (await appliedIndexOf(leader)),
    );

    await cluster.impairOneWay([leader], [follower], { bytesPerSecond: 2 * MIB });
    await follower.start([`--max-old-space-size=${heapMib}`]);
    const first = await eventually(async () => (await appliedIndexOf(follower)) || false);
    await eventually(async () => (await appliedIndexOf(follower)) > first);
    for (let read = 0; read < 10; read++) {
      const { points } = await cluster.client.get({
        collection: 'docs',
        ids: ['last'],
        consistency: 'eventual',
      });
      expect(points).toHaveLength(1);
    }
    expect((await follower.probe('/healthz')).status).toBe(200);
    expect((await follower.probe('/readyz')).status).toBe(503);

    await cluster.restore();
    expect(follower.logged('installed a snapshot')).toBe(0);
    await cluster.readOnlyFrom(follower);
    await ledger.expectIntact();
    expect(await cluster.client.count({ collection: 'ballast' })).toEqual({ count: 32 * (heapMib + 10) });
  });

  it('catches up by one slow snapshot of many pieces, while writes go on and with no election', async () => {
    await follower.kill();
    await writeBallast(PAST_THE_LOG_MIB);
    const sentBefore = await cluster.bytesPassed(leader, follower);
    const sentMib = async () => ((await cluster.bytesPassed(leader, follower)) - sentBefore) / MIB;
    await cluster.impairOneWay([leader], [follower], { bytesPerSecond: 24 * MIB });
    await follower.start();

    await eventually(async () => (await sentMib()) > 2);
    const stopWriting = ledger.keepWriting();
    const { acknowledged } = ledger;
    await eventually(() => follower.logged('installed a snapshot') > 0);
    expect(ledger.acknowledged).toBeGreaterThan(acknowledged);
    await cluster.settled();
    await stopWriting();

    expect(follower.logged('installed a snapshot')).toBe(1);
    expect(await sentMib()).toBeGreaterThan(PAST_THE_LOG_MIB);
    expect(await sentMib()).toBeLessThan(1.5 * PAST_THE_LOG_MIB);
    expect(await cluster.terms()).toEqual(terms);
    await cluster.expectIntactOn(follower, ledger);
  });

  it('to lead, after the log of a delete that it missed was cut, brings no point back', async () => {
    // A search loads its index and an orderly stop saves it, so the points are in that file too.
    await cluster.expectIntactOn(leader, ledger);
    await leader.kill('SIGTERM');
    await ledger.delete(names('p', 250));
    await writeBallast(PAST_THE_LOG_MIB);
    await cluster.client.deleteCollection({ collection: 'ballast' });
    await cluster.restore();

    expect(leader.logged('installed a snapshot')).toBe(1);
    expect(await leader.metric('nearcast_shard_leader')).toEqual([1]);
    await cluster.expectIntactOn(leader, ledger);
    await cluster.expectConsistent();
  });
});
