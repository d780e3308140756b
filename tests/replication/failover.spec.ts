import { setTimeout as sleep } from 'node:timers/promises';
import { eventually, Status } from '../testing';
import { failure } from '../testing/api-transports';
import { names } from '../testing/ledger';
import { refusalOf } from '../testing/wired/refusal';
import { WiredCluster } from '../testing/wired/wired-cluster';

const collection = 'docs';

let cluster: WiredCluster;
beforeAll(async () => {
  cluster = await WiredCluster.start({ shards: 6, coordinators: 3, routers: 2 });
  await cluster.client.createCollection({ name: collection, dimension: 2, metric: 'euclidean' });
});
beforeEach(() => cluster.restore());

/** Enough ids to have some on every shard. */
const spread = (prefix: string) => names(prefix, 60);

function upsertOf(ids: string[], payload: object, more: object = {}) {
  return { collection, points: ids.map((id, i) => ({ id, vector: [i, 1], payload, ...more })) };
}

async function payloadsOf(ids: string[], read: object = {}, client = cluster.client) {
  const { points } = await client.get({ collection, ids, ...read });
  return points.map((point: any) => point.payload);
}

/** Writes through one router and reads through the other. Neither call is ever repeated. */
async function writeAndRead(ids: string[], round: number): Promise<void> {
  await cluster.routers[round % 2]!.client.upsert(upsertOf(ids, { round }));
  const seen = await payloadsOf(ids, {}, cluster.routers[1 - (round % 2)]!.client);
  expect(seen).toEqual(ids.map(() => ({ round })));
}

async function shardsLed(nodes = cluster.nodes): Promise<number[]> {
  const flags = await Promise.all(nodes.map((node) => node.metric('nearcast_shard_leader')));
  return flags.map((ofNode) => ofNode.filter(Boolean).length);
}

describe('a healthy cluster', () => {
  it('shows a write through one router at once through another, 1,000 times out of 1,000', async () => {
    await Promise.all(
      names('fresh', 50).map(async (id) => {
        for (let round = 0; round < 20; round++) await writeAndRead([id], round);
      }),
    );
  });

  it.each(['strong', 'eventual'])('spreads %s reads over the replicas', async (consistency) => {
    const bytes = 100_000;
    await cluster.client.upsert(upsertOf(['large'], { text: 'x'.repeat(bytes) }));
    const sent = () =>
      Promise.all(cluster.nodes.map((node) => cluster.bytesPassed(node, cluster.routers[0]!)));
    const before = await sent();
    for (let read = 0; read < 60; read++) await payloadsOf(['large'], { consistency });
    const answers = (await sent()).map((total, nth) => (total - before[nth]!) / bytes);
    expect(Math.min(...answers)).toBeGreaterThan(10);
  });
});

describe('when a leader is killed', () => {
  it('clients get no error, and the leaders are even again once it is back', async () => {
    expect(await shardsLed()).toEqual([2, 2, 2]);
    let rounds = 0;
    let lastRound = Infinity;
    const writing = (async () => {
      while (rounds < lastRound) await writeAndRead(spread('pause'), rounds++);
    })();
    const faults = (async () => {
      await eventually(() => rounds > 3);
      await cluster.nodes[0]!.kill();
      const killedAt = rounds;
      await eventually(() => rounds > killedAt + 3);
      const [second, third] = await shardsLed(cluster.nodes.slice(1));
      expect(second! + third!).toBe(6);
      await cluster.restore();
    })().finally(() => (lastRound = rounds + 3));
    await Promise.all([writing, faults]);
    expect(await shardsLed()).toEqual([2, 2, 2]);
  });

  it('a write whose answer it took along is applied once', async () => {
    const [first, second] = cluster.routers;
    const leader = cluster.nodes[1]!;
    await first!.client.upsert(upsertOf(spread('warm'), {}));
    await cluster.impairOneWay([leader], [first!], 'silent');

    // A second application would be refused, as the points exist by then.
    const named = { ...upsertOf(spread('named'), {}, { if_version: 0 }), request_id: 'once' };
    const unnamed = upsertOf(spread('unnamed'), {}, { if_version: 0 });
    const answers = Promise.all([first!.client.upsert(named), first!.client.upsert(unnamed)]);
    const ids = [...spread('named'), ...spread('unnamed')];
    const versions = async () =>
      (await second!.client.get({ collection, ids })).points.map((point: any) => point.version);
    await eventually(async () => (await versions()).length === ids.length);
    const applied = await versions();
    expect(await Promise.race([answers, sleep(0, 'unanswered')])).toBe('unanswered');
    await leader.kill();

    const [ofNamed, ofUnnamed] = await answers;
    expect([...ofNamed.versions, ...ofUnnamed.versions]).toEqual(applied);
    expect(await second!.client.upsert(named)).toEqual(ofNamed);
    expect(await versions()).toEqual(applied);
  });
});

describe('a replica that routers reach and its peers do not', () => {
  it('gives old points only to eventual reads whose bound allows it', async () => {
    const ids = spread('stale');
    const all = (state: string) => ids.map(() => ({ state }));
    const [behind, ...others] = cluster.nodes;
    await cluster.client.upsert(upsertOf(ids, { state: 'old' }));
    await cluster.readOnlyFrom(behind!);
    expect(await payloadsOf(ids)).toEqual(all('old'));
    await cluster.heal();

    await cluster.impair([behind!], others, 'silent');
    await cluster.client.upsert(upsertOf(ids, { state: 'new' }));
    const writtenAt = performance.now();
    const lax = { consistency: 'eventual', max_staleness_ms: 600_000 };
    await eventually(async () => expect(await payloadsOf(ids, lax)).toContainEqual({ state: 'old' }));

    const strict = { consistency: 'eventual', max_staleness_ms: 200 };
    await eventually(() => performance.now() - writtenAt > strict.max_staleness_ms);
    const reads = [strict, {}].flatMap((read) => [1, 2, 3].map(() => payloadsOf(ids, read)));
    for (const seen of await Promise.all(reads)) expect(seen).toEqual(all('new'));
  });
});

describe('without a majority', () => {
  it('of replicas, only eventual reads work, and other calls name the shard', async () => {
    const { client, nodes } = cluster;
    const ids = spread('minority');
    await client.upsert(upsertOf(ids, { kept: true }));
    await cluster.readOnlyFrom(nodes[0]!);
    const kept = await payloadsOf(ids);
    await Promise.all(nodes.slice(1).map((node) => node.kill()));

    const unavailable = failure(Status.UNAVAILABLE, /shard \d is unavailable/);
    const bounded = { consistency: 'eventual', max_staleness_ms: 1000 };
    expect(await refusalOf((options) => client.upsert(upsertOf(['refused'], {}), options))).toMatchObject(
      unavailable,
    );
    const reads = [{}, bounded].map((read) =>
      refusalOf((options) => client.get({ collection, ids, ...read }, options)),
    );
    expect(await Promise.all(reads)).toMatchObject([unavailable, unavailable]);

    expect(await payloadsOf(ids, { consistency: 'eventual' })).toEqual(kept);
    const { hits } = await client.search({ collection, vector: [0, 1], k: 20, consistency: 'eventual' });
    expect(hits).toHaveLength(20);
  });

  it('of coordinators, or any, reads and writes go on, even through the restart of a node', async () => {
    const { client, nodes, coordinators } = cluster;
    await Promise.all(coordinators.map((coordinator) => coordinator.kill()));
    const creation = refusalOf((options) => client.createCollection({ name: 'more', dimension: 2 }, options));
    await writeAndRead(spread('alone'), 0);

    await nodes[2]!.kill();
    await nodes[2]!.start();
    await eventually(async () => (await nodes[2]!.probe('/readyz')).status === 200);
    await nodes[1]!.kill();
    await writeAndRead(spread('alone'), 1);
    expect((await client.search({ collection, vector: [0, 1], k: 20 })).hits).toHaveLength(20);
    expect(await creation).toMatchObject(failure(Status.UNAVAILABLE, 'coordinator'));

    await cluster.restore();
    await cluster.expectConsistent();
  });
});
