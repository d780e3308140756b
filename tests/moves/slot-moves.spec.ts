/** One cluster, which goes from one shard to two and back. Each test breaks the move that this takes. */
import { eventually, type GrpcClient, Status } from '../testing';
import { Ledger, names, persist } from '../testing/ledger';
import { addRing, expectRing } from '../testing/ring';
import type { Member } from '../testing/wired/member';
import { WiredCluster } from '../testing/wired/wired-cluster';

/** Half of them take three hand-offs. */
const POINTS = 5000;
const TENANTS = names('user', 12);
const LINKED = names('p', 200);
const collection = 'memory';
const remembered = (tenant: string) => ({
  collection,
  tenant,
  request_id: 'first',
  points: [{ id: 'a', payload: { text: `note of ${tenant}` }, ttl_seconds: 3600, if_version: 0 }],
});

let cluster: WiredCluster;
let ledger: Ledger;
let coordinator: Member;
let versions: number[];

beforeAll(async () => {
  const flags = { rebalanceRate: '160KiB', deadNodeAfter: '2s' };
  cluster = await WiredCluster.start({ shards: 1, routers: 2, trainingThreshold: 100_000, flags });
  coordinator = cluster.coordinators[0]!;
  const { client } = cluster;
  await client.createCollection({
    name: collection,
    dimension: 0,
    multi_tenant: true,
    text_fields: [{ path: 'text' }],
  });
  versions = await Promise.all(
    TENANTS.map(async (tenant) => (await client.upsert(remembered(tenant))).versions[0]),
  );
  for (const tenant of TENANTS) {
    await client.call('UpdateTenant', { collection, tenant, quota: { max_points: 1 } });
    await addRing(client, { collection, tenant }, ['a']);
  }
  ledger = await new Ledger(client, 'docs').create();
  await ledger.upsert(names('p', POINTS));
  await addRing(client, { collection: 'docs' }, LINKED);
});

/** Resolves with the leaders of the move's two shards, once it is some way into the step. */
async function reach(step: string): Promise<{ source: Member; target: Member }> {
  return eventually(
    async () => {
      const { jobs, shards, nodes } = await cluster.client.getCluster({}, { timeoutMs: 1000 });
      const job = jobs.find(({ kind }: any) => kind === 'move-slots');
      expect(job).toMatchObject({ step });
      if (step !== 'rolling_back') expect(job.unit).toBe(step === 'copying' ? 'points' : 'slots');
      const [source, target] = job.subject.match(/\d+/g).map((shard: string) => {
        const { leader, replicas } = shards.find(({ id }: any) => id === Number(shard));
        const { name } = nodes.find(({ id }: any) => id === (leader || replicas[0].node));
        return cluster.nodes.find((node) => node.name === name);
      });
      return { source, target };
    },
    { intervalMs: 5 },
  );
}

async function expectIntact(client: GrpcClient): Promise<void> {
  await ledger.expectIntact(client);
  await expectRing(client, { collection: 'docs' }, LINKED);
  const { tenants } = await client.call('ListTenants', { collection });
  expect(tenants).toMatchObject(
    TENANTS.toSorted().map((name) => ({ name, point_count: 1, quota: { max_points: 1 } })),
  );
  for (const [nth, tenant] of TENANTS.entries()) {
    expect((await client.upsert(remembered(tenant))).versions).toEqual([versions[nth]]);
    const { hits } = await client.search({ collection, tenants: [tenant], text: 'note' });
    expect(hits).toMatchObject([{ id: 'a', version: versions[nth] }]);
    await expectRing(client, { collection, tenant }, ['a']);
  }
}

/** Breaks the move to that many shards while clients write. A slow link to the coordinator draws its steps out. */
async function during(shards: number, breakIt: () => Promise<void>): Promise<void> {
  await cluster.impair([coordinator], cluster.nodes, { delayMs: 25 });
  await cluster.client.call('ReshapeCluster', { shards });
  await breakIt();
  await cluster.heal();
  const status = await cluster.balanced();
  expect(status.shards.map(({ slots }: any) => Math.round((slots * shards) / 16_384))).toEqual(
    Array(shards).fill(1),
  );
  await expectIntact(cluster.client);
  await cluster.expectConsistent();
}

async function whileWriting(work: () => Promise<void>): Promise<void> {
  const stop = ledger.keepWriting(1);
  try {
    await work();
  } finally {
    await stop();
  }
}

async function crash(member: Member): Promise<void> {
  await member.kill();
  await member.start();
}

it('outlasts its coordinator at each step, while a router that has heard of nothing answers every call', async () => {
  const stale = cluster.routers[1]!;
  await stale.client.getCollection({ collection: 'docs' });
  await cluster.impair([stale], [coordinator], 'cut');
  await during(2, async () => {
    await whileWriting(async () => {
      await reach('copying');
      await crash(coordinator);
      await reach('handing_over');
      await coordinator.kill();
    });
    expect(ledger.failures).toEqual([]);
    await expectIntact(stale.client);
    expect(
      (await stale.client.search({ collection: 'docs', vector: Array(16).fill(0) })).stats.shards_total,
    ).toBe(2);
    // The verification meets the remaining hand-offs.
    await coordinator.start();
    const verified = await persist(() => cluster.client.call('VerifyCluster', { deep: true }));
    expect(verified.mismatches).toEqual([]);
  });
});

it.each([
  ['source', 1],
  ['target', 2],
] as const)('finishes or rolls back when its %s is killed at each step', (victim, shards) =>
  during(shards, () =>
    whileWriting(async () => {
      for (const step of ['copying', 'handing_over']) {
        const leaders = await reach(step);
        // The next step must not pass unseen while the node starts.
        coordinator.pause();
        await crash(leaders[victim]);
        await coordinator.revive();
      }
    }),
  ),
);

it('rolls back when it makes no progress, though all three are killed meanwhile, and is then made again', async () => {
  await during(1, async () => {
    const { source, target } = await reach('copying');
    await cluster.impair([coordinator], cluster.nodes, 'cut');
    await reach('rolling_back');
    await Promise.all([...new Set([coordinator, source, target])].map(crash));
    await persist(() => cluster.client.count({ collection: 'docs' }));
  });
  expect(coordinator.logged('a slot move was rolled back')).toBe(1);
  const over = { collection, tenant: TENANTS[0], points: [{ id: 'b' }] };
  await expect(cluster.client.upsert(over)).rejects.toMatchObject({ code: Status.RESOURCE_EXHAUSTED });
});
