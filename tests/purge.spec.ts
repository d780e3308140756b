import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { clusteredVectors, eventually, startServe, type TestServer } from './testing';
import { tracedPoint, tracesOf } from './testing/traces';

const DIMENSION = 16;
const SETTINGS = {
  dimension: DIMENSION,
  metric: 'euclidean',
  index: { m: 8, ef_construction: 32 },
  multi_tenant: true,
  text_fields: [{ path: 'text' }],
  payload_indexes: [{ path: 'tag', type: 'keyword' }],
};

let server: TestServer;
beforeAll(async () => {
  server = await startServe({ shards: 3, trainingThreshold: 50 });
});

const traces = (needles: Record<string, string | Buffer>) =>
  tracesOf(needles, server.data, server.process.pid);

function plainPoints(count: number, seed = 1) {
  return clusteredVectors({ count, dimension: DIMENSION, seed }).map((vector, n) => ({
    id: `p${n}`,
    vector,
    payload: { text: `plain words ${n}`, tag: `t${n % 5}` },
  }));
}

it('leaves no trace of what was deleted, replaced, expired or dropped, and keeps the rest', async () => {
  const { client } = server;
  const collection = 'memory';
  const forgotten = 'someone-mfkwdhr';
  const words = ['kbtrwx', 'djhvnq', 'mzplfk', 'wcxgrb', 'hqntvd', 'rfbkzm', 'vgdxpw'];
  const [ofTenant, inGraph, replaced, expired, shared, dropped, kept] = words.map((word) =>
    tracedPoint(word, DIMENSION),
  );
  for (const name of [collection, 'doomed']) await client.createCollection({ name, ...SETTINGS });
  const write = (tenant: string, points: object[]) =>
    client.upsert({ collection, tenant, points, request_id: `write-${tenant.length}` });
  await write(forgotten, [ofTenant!.point, ...plainPoints(20)]);
  await write('large', [...plainPoints(2100), inGraph!.point, kept!.point]);
  await write('tiny', [{ ...replaced!.point, id: 'stays' }, expired!.point]);
  await write('$shared', [...plainPoints(300), shared!.point]);
  await client.upsert({ collection: 'doomed', tenant: 'x', points: [dropped!.point] });
  for (const name of [collection, 'doomed']) await client.optimizeCollection({ collection: name });
  const everyTenant = { collection, tenants: [forgotten, 'large', 'tiny', '$shared'] };
  expect(
    (await client.search({ ...everyTenant, text: words.map((word) => `${word}zq`).join(' ') })).hits,
  ).toHaveLength(6);

  const gone = Object.assign(
    { tenant: forgotten.slice(8) },
    ...[ofTenant, inGraph, replaced, expired, shared, dropped].map((traced) => traced!.needles),
  );
  delete gone['id of mzplfk'];
  // The search can see them: each is in some file now, and some are in the packs.
  const before = traces(gone);
  for (const name of Object.keys(gone)) expect(before.join('\n')).toContain(`${name} in`);
  expect(before.filter((line) => line.endsWith('.pack'))).not.toEqual([]);

  await client.update({ collection, tenant: 'tiny', points: [{ id: expired!.point.id, ttl_seconds: 1 }] });
  await client.delete({ collection, tenant: 'large', ids: [inGraph!.point.id] });
  await client.delete({ collection, tenant: '$shared', ids: [shared!.point.id] });
  await client.upsert({ collection, tenant: 'tiny', points: [{ ...plainPoints(1)[0], id: 'stays' }] });
  await client.deleteCollection({ collection: 'doomed' });
  // A refusal is kept for its retries, and quotes the id.
  const stale = {
    collection,
    tenant: forgotten,
    points: [{ ...ofTenant!.point, if_version: 0 }],
    request_id: 'stale',
  };
  await expect(client.upsert(stale)).rejects.toThrow(ofTenant!.point.id);
  await eventually(async () => (await client.count({ collection, tenant: 'tiny' })).count === 1);

  const reply = await server.rest('DELETE', `/v1/collections/${collection}/tenants/${forgotten}?purge=true`);
  expect(reply.body).toEqual({ deleted: 21 });
  expect(traces(gone)).toEqual([]);
  expect((await client.getCluster()).jobs).toEqual([]);

  await server.restart('SIGKILL');
  const { hits } = await client.search({
    ...everyTenant,
    vector: kept!.point.vector,
    k: 1,
    quality: 'exact',
  });
  expect(hits).toMatchObject([{ id: kept!.point.id, tenant: 'large', payload: kept!.point.payload }]);
  expect(await client.getCollection({ collection })).toMatchObject({ point_count: 2101 + 1 + 300 });
  expect(await client.call('VerifyCluster', { deep: true })).toMatchObject({ consistent: true });
  expect(traces(gone)).toEqual([]);
});

it('levels off in disk and in index memory over 20 rounds of adding and deleting', async () => {
  const { client } = server;
  const collection = 'churn';
  await client.createCollection({ name: collection, ...SETTINGS });
  const bytesIn = (folder: string) =>
    readdirSync(join(server.data, 'shard', folder), { recursive: true, encoding: 'utf8' })
      .map((name) => statSync(join(server.data, 'shard', folder, name), { throwIfNoEntry: false })?.size ?? 0)
      .reduce((sum, size) => sum + size, 0);
  const use = async () => {
    const metrics = (await server.rest('GET', '/metrics')).text;
    const metric = (name: string) =>
      Number(new RegExp(`^nearcast_index_${name} (\\S+)`, 'm').exec(metrics)![1]);
    const unpurged = { packs: bytesIn('indexes'), memory: metric('memory_bytes') };
    await client.call('PurgeCluster');
    return { ...unpurged, tables: bytesIn('state') + bytesIn('log') };
  };

  const filler = 'x'.repeat(2000);
  const uses = [];
  for (let round = 1; round <= 20; round++) {
    const points = plainPoints(300, round).map((point) => ({
      ...point,
      id: `${round}-${point.id}`,
      payload: { ...point.payload, filler },
    }));
    for (const tenant of ['steady', `visitor-${round}`]) {
      await client.upsert({ collection, tenant, points });
      await client.search({ collection, tenants: [tenant], vector: points[0]!.vector });
    }
    await client.optimizeCollection({ collection });
    await client.delete({ collection, tenant: 'steady', ids: points.slice(1).map(({ id }) => id) });
    await client.call('DeleteTenant', { collection, tenant: `visitor-${round}` });
    if (round === 4 || round === 20) uses.push(await use());
  }

  // Sixteen rounds wrote twenty megabytes.
  const [early, late] = uses;
  expect(late!.packs).toBeLessThan(early!.packs + 5e6);
  expect(late!.memory).toBeLessThan(early!.memory + 1e6);
  expect(late!.tables).toBeLessThan(early!.tables + 1e6);
});
