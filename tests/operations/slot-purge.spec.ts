import { clusteredVectors, eventually, startServe } from '../testing';
import { tracedPoint, tracesOf } from '../testing/traces';

const DIMENSION = 16;
const WORDS = ['kbtrwx', 'djhvnq', 'mzplfk', 'wcxgrb', 'hqntvd', 'rfbkzm', 'vgdxpw', 'xqjzmb'];

it('purges what a move under way has already copied', async () => {
  const server = await startServe({ shards: 1, trainingThreshold: 100_000, rebalanceRate: '1KiB' });
  const { client } = server;
  const collection = 'memory';
  const traced = WORDS.map((word) => ({ tenant: `user-${word}-name`, ...tracedPoint(word, DIMENSION) }));
  await client.createCollection({ name: collection, dimension: DIMENSION, multi_tenant: true });
  for (const { tenant, point } of traced) {
    for (const name of [tenant, '$shared'])
      await client.upsert({ collection, tenant: name, points: [point] });
  }
  // It is copied last, and takes minutes at this rate.
  await client.createCollection({ name: 'ballast', dimension: DIMENSION });
  const vectors = clusteredVectors({ count: 4000, dimension: DIMENSION });
  await client.upsert({
    collection: 'ballast',
    points: vectors.map((vector, n) => ({ id: `p${n}`, vector })),
  });
  const move = async () => (await client.getCluster({})).jobs.find(({ kind }: any) => kind === 'move-slots');
  await client.call('ReshapeCluster', { shards: 2 });
  await eventually(async () => (await move())?.done > 2 * WORDS.length);

  const needles = Object.assign(
    {},
    ...traced.map(({ tenant, needles }) => ({ [tenant]: tenant.slice(5), ...needles })),
  );
  expect(tracesOf(needles, server.data, server.process.pid)).not.toEqual([]);
  for (const { tenant } of traced) await client.call('DeleteTenant', { collection, tenant });
  await client.call('DeleteTenant', { collection, tenant: '$shared', purge: true });
  expect(await move()).toMatchObject({ step: 'copying' });
  expect(tracesOf(needles, server.data, server.process.pid)).toEqual([]);
});
