import { clusteredVectors, eventually, Status } from '../testing';
import { tracedPoint, tracesOf } from '../testing/traces';
import { WiredCluster } from '../testing/wired/wired-cluster';

const collection = 'memory';
const dimension = 16;

it('purges every replica, and one that was down once it returns, across a restart of the coordinator', async () => {
  const cluster = await WiredCluster.start({ shards: 2 });
  const { client } = cluster;
  const { point, needles } = tracedPoint('kbtrwx', dimension);
  const tenant = 'someone-mfkwdhr';
  const tracesOn = (node: (typeof cluster.nodes)[number]) =>
    tracesOf({ ...needles, tenant: tenant.slice(8) }, node.folder, node.process.pid);
  await client.createCollection({
    name: collection,
    dimension,
    multi_tenant: true,
    text_fields: [{ path: 'text' }],
  });
  const others = clusteredVectors({ count: 100, dimension }).map((vector, n) => ({ id: `p${n}`, vector }));
  await client.upsert({ collection, tenant, points: [point, ...others] });
  await client.upsert({ collection, tenant: 'other', points: others });
  await client.optimizeCollection({ collection });
  for (const node of cluster.nodes) expect(tracesOn(node)).not.toEqual([]);

  const absent = cluster.nodes[2]!;
  await absent.kill('SIGTERM');
  await expect(client.call('DeleteTenant', { collection, tenant, purge: true })).rejects.toMatchObject({
    code: Status.UNAVAILABLE,
    details: expect.stringMatching(/purge is not finished.*node "shard-2"/),
  });
  expect(cluster.nodesBut(absent).flatMap(tracesOn)).toEqual([]);
  expect((await client.getCluster()).jobs).toMatchObject([{ kind: 'purge', step: 'rewriting' }]);

  await cluster.coordinators[0]!.kill('SIGKILL');
  await cluster.restore();
  await eventually(async () => (await client.getCluster()).jobs.length === 0);
  expect(cluster.nodes.flatMap(tracesOn)).toEqual([]);

  await cluster.readOnlyFrom(absent);
  const { hits } = await client.search({
    collection,
    tenants: [tenant, 'other'],
    vector: point.vector,
    k: 500,
  });
  expect(hits.map((hit: any) => hit.tenant)).toEqual(others.map(() => 'other'));
  await cluster.heal();
  await cluster.expectConsistent();
});
