/** Kills during moves of replicas and changes of the shard count. One shard on three of four nodes moves only when told. */
import { eventually } from '../testing';
import { Ledger, names, persist } from '../testing/ledger';
import { Searcher } from '../testing/searcher';
import { tracedPoint, tracesOf } from '../testing/traces';
import type { Member } from '../testing/wired/member';
import { WiredCluster } from '../testing/wired/wired-cluster';

let cluster: WiredCluster;
let ledger: Ledger;
let searcher: Searcher;
let status: any;
let stopWriting: () => Promise<void>;

beforeAll(async () => {
  cluster = await WiredCluster.start({
    shards: 1,
    nodes: 4,
    coordinators: 3,
    flags: { rebalanceRate: '2MiB', rebalanceEvery: '1s' },
  });
  ledger = await new Ledger(cluster.client, 'docs').create();
  await ledger.upsert(names('p', 300));
  searcher = new Searcher(cluster.client, ledger);
  // A purge cuts the log, so a new replica needs a snapshot.
  await call('PurgeCluster');
  status = await cluster.balanced();
});

beforeEach(async () => {
  // Each step takes several calls to the nodes, so this makes it last long enough to be hit.
  await cluster.impairOneWay(cluster.coordinators, cluster.nodes, { delayMs: 40 });
  stopWriting = ledger.keepWriting(1);
});

afterEach(async () => {
  await cluster.heal();
  status = await cluster.balanced();
  await stopWriting();
  await ledger.expectIntact();
  await cluster.expectConsistent();
});

const call = (name: string, request?: object) => cluster.client.call(name, request);

function memberOf(id: string): Member {
  const { name } = [...status.nodes, ...status.coordinators].find((node) => node.id === id);
  return cluster.members.find((member) => member.name === name)!;
}

const holders = (now: any): Member[] => now.shards[0].replicas.map(({ node }: any) => memberOf(node));

function reach(kind: string, ...steps: string[]): Promise<any> {
  return eventually(
    async () => {
      const now = await call('GetCluster');
      return now.jobs.some((job: any) => job.kind === kind && steps.includes(job.step)) && now;
    },
    { intervalMs: 5 },
  );
}

const without = (kind: string): Promise<any> =>
  eventually(async () => {
    const now = await call('GetCluster');
    return now.jobs.every((job: any) => job.kind !== kind) && now;
  });

/** Moves the replica that leads to the node that has none. */
async function startMove(): Promise<{ source: Member; target: Member }> {
  const source = memberOf(status.shards[0].leader);
  const target = cluster.nodes.find((node) => !holders(status).includes(node))!;
  await call('DrainNode', { node: target.name, cancel: true });
  await call('DrainNode', { node: source.name });
  return { source, target };
}

describe.each(['copying', 'switching'])('a move that is %s', (step) => {
  it('is finished without its source', async () => {
    const { source, target } = await startMove();
    await reach('move-replica', step);
    await source.kill();
    const after = holders(await without('drain'));
    expect([after.includes(source), after.includes(target)]).toEqual([false, true]);
    await source.start();
    await eventually(() => source.logged('erased a replica') === 1);
  });

  it('is rolled back or finished without its target, and ends there when that returns', async () => {
    const { source, target } = await startMove();
    await reach('move-replica', step);
    await target.kill();
    const after = holders(await without('move-replica'));
    expect(after).toHaveLength(3);
    if (step === 'copying') expect([after.includes(source), after.includes(target)]).toEqual([true, false]);
    await target.start();
    expect(holders(await without('drain'))).toContain(target);
  });
});

it('finishes a move whose coordinator dies at each step', async () => {
  const { target } = await startMove();
  for (const step of ['copying', 'switching']) {
    const leader = memberOf((await reach('move-replica', step)).coordinator_leader);
    await leader.kill();
    await leader.start();
  }
  expect(holders(await without('drain'))).toContain(target);
});

it('finishes adding a shard when the coordinator and a founder die', async () => {
  await call('ReshapeCluster', { shards: 2 });
  const leader = memberOf((await reach('reshape', 'adding')).coordinator_leader);
  const founder = holders(status)[1]!;
  await Promise.all([leader.kill(), founder.kill()]);
  await Promise.all([leader.start(), founder.start()]);
  expect((await without('reshape')).shards).toHaveLength(2);
});

it('serves with every coordinator down while a shard is deleted, and finishes that when they return', async () => {
  const deleted = status.shards[1].id;
  await call('ReshapeCluster', { shards: 1 });
  await eventually(async () => (await call('GetCluster')).shards.length === 1, { intervalMs: 5 });
  await Promise.all(cluster.coordinators.map((coordinator) => coordinator.kill()));

  const [failures, acknowledged] = [ledger.failures.length, ledger.acknowledged];
  await memberOf(status.shards[0].leader).kill();
  expect((await searcher.survey()).faults).toEqual([]);
  await eventually(() => ledger.acknowledged > acknowledged + 20);
  expect(ledger.failures.slice(failures)).toEqual([]);

  await cluster.heal();
  await cluster.balanced();
  for (const node of cluster.nodes)
    expect((await node.probe('/metrics')).text).not.toContain(`shard="${deleted}"`);
});

it('purges a point that the snapshot of a move has already carried', async () => {
  const { client } = cluster;
  const collection = 'large';
  const { point, needles } = tracedPoint('kbtrwx', 16);
  const filler = names('z', 4).map((id) => ({
    id,
    vector: point.vector.toReversed(),
    payload: { text: id.repeat(400_000) },
  }));
  await client.createCollection({ name: collection, dimension: 16 });
  await client.upsert({ collection, points: [point, ...filler] });
  await call('PurgeCluster');
  const tracesOn = (node: Member) => tracesOf(needles, node.folder, node.process.pid);

  const { target } = await startMove();
  await eventually(() => tracesOn(target).length > 0, { intervalMs: 5 });
  await client.delete({ collection, ids: [point.id] });
  await persist(() => call('PurgeCluster'));
  expect(cluster.nodes.flatMap(tracesOn)).toEqual([]);
  await without('drain');
  expect(cluster.nodes.flatMap(tracesOn)).toEqual([]);
});

it('moves a replica out of a zone that has two, at the rate and with its progress shown', async () => {
  const spare = cluster.nodes.find((node) => !holders(status).includes(node))!;
  await call('DrainNode', { node: spare.name, cancel: true });
  const mates = holders(status).slice(1);
  for (const node of mates) {
    await eventually(async () =>
      (await call('GetCluster')).shards[0].replicas.every(({ ready }: any) => ready),
    );
    await node.kill();
    node.flags = { zone: 'a' };
    await node.start();
  }
  await eventually(
    async () => {
      const { jobs } = await call('GetCluster');
      return jobs.some(({ step, done, total }: any) => step === 'copying' && done > 0 && done < total);
    },
    { intervalMs: 5 },
  );
  const after = holders(await without('move-replica'));
  expect([after.includes(spare), after.filter((node) => mates.includes(node)).length]).toEqual([true, 1]);
});
