import { eventually } from '../testing';
import { idsOf } from '../testing/api-transports';
import { Ledger, names } from '../testing/ledger';
import type { Member } from '../testing/wired/member';
import { WiredCluster } from '../testing/wired/wired-cluster';

let cluster: WiredCluster;
let ledger: Ledger;
let before: any;
beforeAll(async () => {
  cluster = await WiredCluster.start({ shards: 3, coordinators: 3, trainingThreshold: 100 });
  ledger = await new Ledger(cluster.client, 'docs').create();
  await ledger.upsert(names('p', 600));
  await cluster.client.optimizeCollection({ collection: 'docs' });
});
beforeEach(async () => (before = await cluster.restore()));

const idOf = (status: any, { name }: Member): string =>
  [...status.nodes, ...status.coordinators].find((node) => node.name === name).id;

const identities = (status: any) => [
  status.id,
  ...[...cluster.coordinators, ...cluster.nodes].map((member) => idOf(status, member)),
];

describe('new addresses', () => {
  it('for every process at once leave the same cluster', async () => {
    await Promise.all(cluster.members.map((member) => member.kill()));
    await Promise.all(cluster.members.map((member) => member.readdress()));
    expect(identities(await cluster.restore())).toEqual(identities(before));
    await ledger.upsert(names('p', 20));
    await ledger.expectIntact();
  });

  it('are found while the old sockets stay open and silent', async () => {
    const moved = cluster.nodes[1]!;
    const stopWriting = ledger.keepWriting();
    await moved.vanish();
    expect(identities(await cluster.restore())).toEqual(identities(before));
    await stopWriting();
    await cluster.expectIntactOn(moved, ledger);
  });
});

describe('an empty disk', () => {
  it('under the first node and the first coordinator founds no second cluster, and both are refilled', async () => {
    const [node, coordinator] = [cluster.nodes[0]!, cluster.coordinators[0]!];
    await Promise.all([node.wipe(), coordinator.wipe()]);
    // Together they are all that a cluster of one would need.
    await cluster.impair(
      [node, coordinator],
      [...cluster.nodes.slice(1), ...cluster.coordinators.slice(1)],
      'cut',
    );
    await Promise.all([node.start(), coordinator.start()]);
    await ledger.upsert(names('p', 50));
    for (const member of [node, coordinator]) expect((await member.probe('/readyz')).status).toBe(503);

    const after = await cluster.restore();
    expect(after.id).toBe(before.id);
    for (const member of [node, coordinator]) expect(identities(before)).not.toContain(idOf(after, member));
    await cluster.expectIntactOn(node, ledger);
    await cluster.expectConsistent();

    // Each is needed for a majority now, so each must have become a voter.
    await Promise.all([cluster.nodes[1]!.kill(), cluster.coordinators[1]!.kill()]);
    await cluster.client.createCollection({ name: 'later', dimension: 2 });
    await ledger.upsert(names('p', 50));
    await ledger.expectIntact();
  });

  it('gives a node no vote as its old self', async () => {
    const [emptied, informed, ignorant] = cluster.nodes as [Member, Member, Member];
    await ignorant.kill();
    await ledger.upsert(names('p', 50));
    await Promise.all([emptied.wipe(), informed.kill()]);

    // If these two elected a leader, the last write would be lost.
    await Promise.all([emptied.start(), ignorant.start()]);
    await eventually(async () => {
      const { jobs } = await cluster.client.getCluster();
      expect(jobs.filter((job: any) => job.kind === 'refill' && job.error !== '')).toHaveLength(3);
      expect(await emptied.metric('nearcast_shard_leader')).toEqual([0, 0, 0]);
    });
    const terms = await cluster.terms([emptied, ignorant]);
    const read = cluster.client.count({ collection: 'docs' }, { timeoutMs: 3000 });
    await expect(read).rejects.toThrow(/UNAVAILABLE|DEADLINE_EXCEEDED/);
    expect(await cluster.terms([emptied, ignorant])).toEqual(terms);
    expect(await ignorant.metric('nearcast_shard_leader')).toEqual([0, 0, 0]);

    await cluster.restore();
    await cluster.expectIntactOn(emptied, ledger);
    await cluster.expectConsistent();
  });
});

describe('a collection that is dropped and created with another dimension while a node is down', () => {
  it('is the only one on every node', async () => {
    const { client, nodes } = cluster;
    const collection = 'reborn';
    const fill = async (prefix: string, dimension: number) => {
      await client.createCollection({ name: collection, dimension, metric: 'euclidean' });
      const points = names(prefix, 30).map((id, i) => ({ id, vector: new Array(dimension).fill(i) }));
      await client.upsert({ collection, points });
    };
    await fill('old', 2);
    await nodes[2]!.kill();
    await client.deleteCollection({ collection });
    await fill('new', 5);
    await cluster.restore();

    for (const node of nodes) {
      await cluster.readOnlyFrom(node);
      const { hits } = await client.search({ collection, vector: [0, 0, 0, 0, 0], k: 100 });
      expect(idsOf(hits)).toEqual(names('new', 30));
      expect(idsOf((await client.scroll({ collection })).points)).toEqual(names('new', 30).sort());
      await cluster.heal();
    }
    await cluster.expectConsistent();
  });
});
