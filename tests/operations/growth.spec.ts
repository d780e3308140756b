/** One cluster, which each test takes on from the one before. Reads and writes go on throughout, and none is retried. */
import { eventually, Status } from '../testing';
import { Ledger, names } from '../testing/ledger';
import { type Findings, Searcher } from '../testing/searcher';
import { WiredCluster } from '../testing/wired/wired-cluster';

let cluster: WiredCluster;
let ledger: Ledger;
let searcher: Searcher;
let before: Findings;

beforeAll(async () => {
  const flags = { rebalanceEvery: '2s', deadNodeAfter: '1s' };
  cluster = await WiredCluster.start({ shards: 4, trainingThreshold: 100, flags });
  ledger = await new Ledger(cluster.client, 'docs').create();
  await ledger.upsert(names('p', 3000));
  await cluster.client.optimizeCollection({ collection: 'docs' });
  searcher = new Searcher(cluster.client, ledger);
  before = await searcher.survey();
});

const call = (name: string, request?: object) => cluster.client.call(name, request);
const idOf = (status: any, name: string): string => status.nodes.find((node: any) => node.name === name).id;
const spread = (counts: number[]): number => Math.max(...counts) - Math.min(...counts);

function replicasOn(status: any, name: string): number {
  const id = idOf(status, name);
  return status.shards.filter(({ replicas }: any) => replicas.some(({ node }: any) => node === id)).length;
}

function expectEvenOver(status: any, nodeNames: string[]): void {
  const leads = (name: string) => status.shards.filter(({ leader }: any) => leader === idOf(status, name));
  expect(spread(nodeNames.map((name) => replicasOn(status, name)))).toBeLessThanOrEqual(1);
  expect(spread(nodeNames.map((name) => leads(name).length))).toBeLessThanOrEqual(1);
}

async function underLoad(change: () => Promise<void>): Promise<void> {
  const stopWriting = ledger.keepWriting(1);
  const stopSearching = searcher.keepSearching();
  const { acknowledged } = ledger;
  let during: Findings;
  try {
    await change();
  } finally {
    [during] = await Promise.all([stopSearching(), stopWriting()]);
  }
  const after = await searcher.survey();
  expect([...ledger.failures, ...during.faults, ...after.faults]).toEqual([]);
  expect(Math.min(during.searches, ledger.acknowledged - acknowledged)).toBeGreaterThan(10);
  expect(Math.min(during.recall, after.recall)).toBeGreaterThan(before.recall - 0.02);
  await ledger.expectIntact();
  await cluster.expectConsistent();
}

it('refuses a shape that the cluster cannot take, and plans one without acting', async () => {
  const refusal = (code: number, text: string) => ({ code, details: expect.stringContaining(text) });
  await expect(call('DrainNode', { node: 'shard-9' })).rejects.toMatchObject(
    refusal(Status.NOT_FOUND, '"shard-9"'),
  );
  await expect(call('RemoveNode', { node: 'shard-0' })).rejects.toMatchObject(
    refusal(Status.FAILED_PRECONDITION, 'add a node first'),
  );
  await expect(call('ReshapeCluster', { shards: 0 })).rejects.toMatchObject(
    refusal(Status.INVALID_ARGUMENT, '1 to 1024'),
  );
  const { steps } = await call('ReshapeCluster', { shards: 8, dry_run: true });
  expect(new Set(steps.map(({ kind }: any) => kind))).toEqual(
    new Set(['reshape', 'move-slots', 'move-cells']),
  );
  expect(await cluster.balanced()).toMatchObject({ rebalancing: { shards: 4 }, shards: { length: 4 } });
});

it('goes from 3 to 5 nodes and from 4 to 8 shards, and then drains a node', async () => {
  await underLoad(async () => {
    await call('PauseRebalancing');
    await Promise.all([cluster.addNode('shard-3'), cluster.addNode('shard-4')]);
    const paused = await cluster.settled();
    expect((await call('PlanRebalancing')).steps).toContainEqual(
      expect.objectContaining({ kind: 'move-replica', description: expect.stringContaining('to shard-4') }),
    );
    expect([paused.rebalancing.settled, replicasOn(await call('GetCluster'), 'shard-4')]).toEqual([false, 0]);
    await call('ResumeRebalancing');
    expectEvenOver(await cluster.balanced(), names('shard-', 5));

    await call('ReshapeCluster', { shards: 8 });
    expect((await call('GetCluster')).jobs).toContainEqual(expect.objectContaining({ kind: 'reshape' }));
    expectEvenOver(await cluster.balanced(), names('shard-', 5));

    await call('DrainNode', { node: 'shard-0' });
    expect((await call('GetCluster')).jobs).toContainEqual(
      expect.objectContaining({ kind: 'drain', subject: 'shard-0', unit: 'replicas' }),
    );
    const drained = await cluster.balanced();
    expect(replicasOn(drained, 'shard-0')).toBe(0);
    expectEvenOver(drained, names('shard-', 4, 1));
  });
  const { shards } = await cluster.client.getCollection({ collection: 'docs' });
  expect(shards).toHaveLength(8);
  for (const measure of ['record_count', 'copy_count']) {
    const shares = shards.map((shard: any) => (8 * shard[measure]) / ledger.points.size);
    expect(shares.filter((share: number) => Math.abs(share - 1) > 0.2)).toEqual([]);
  }
});

it('shrinks to 2 shards, and rebuilds the replicas of a node that stays dead', async () => {
  await underLoad(async () => {
    await call('ReshapeCluster', { shards: 2 });
    const shrunk = await cluster.balanced();
    expect(shrunk.shards.map(({ id }: any) => id)).toEqual([0, 1]);

    const dead = cluster.nodes.find(({ name }) => idOf(shrunk, name) === shrunk.shards[0].leader)!;
    await dead.kill();
    await eventually(async () => replicasOn(await call('GetCluster'), dead.name) === 0);
    await call('RemoveNode', { node: dead.name });
    cluster.forget(dead);
    await cluster.balanced();

    // It comes back believing that it has its replicas.
    await dead.start();
    await eventually(() => dead.logged('has been removed from its cluster') === 1);
    expect(await dead.metric('nearcast_shard_term')).toEqual([]);
    expect((await cluster.balanced()).shards).toMatchObject([
      { replicas: { length: 3 } },
      { replicas: { length: 3 } },
    ]);
    await dead.kill();
  });
});

it('changes the number of replicas', async () => {
  await underLoad(async () => {
    for (const replicas of [1, 2]) {
      await call('ReshapeCluster', { replicas });
      const { shards } = await cluster.balanced();
      expect(shards.map((shard: any) => shard.replicas.length)).toEqual([replicas, replicas]);
    }
  });
});
