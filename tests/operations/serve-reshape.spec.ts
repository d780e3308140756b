import { eventually, startServe } from '../testing';
import { names } from '../testing/ledger';

it('splits a shard that is too large in one process, and keeps the shape through a restart', async () => {
  const server = await startServe({ splitSize: '1MiB', rebalanceEvery: '200ms' });
  const { client } = server;
  const collection = 'docs';
  await client.createCollection({ name: collection, dimension: 1, metric: 'euclidean' });
  const ids = names('p', 300);
  const payload = { text: 'x'.repeat(4000) };
  await client.upsert({ collection, points: ids.map((id, nth) => ({ id, vector: [nth], payload })) });
  const split = await eventually(async () => {
    const { rebalancing, shards } = await client.getCluster();
    return rebalancing.settled && shards.length > 1 && shards;
  });
  expect(split.filter(({ bytes, slots }: any) => bytes > 2 ** 20 || slots === 0)).toEqual([]);

  await server.restart('SIGKILL');
  const { hits } = await client.search({ collection, vector: [0], k: 1000, with_payload: false });
  expect(hits.map(({ id }: any) => id)).toEqual(ids);
  expect((await client.getCluster()).shards).toHaveLength(split.length);
});
