import { renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { clusteredVectors, eventually, startCluster, temporaryFolder, type TestServer } from './testing';

const HOUR_MS = 3_600_000;
const TENANTS = ['alice', '$shared'];
const LASTING = 60;
const collection = 'notes';

/** Each shard node's wall clock is off by what the file says of it, from its start and as the file changes. */
const PRELOAD = `
const { readFileSync } = require('node:fs');
const name = /shard-\\d/.exec(process.argv.join(' '))?.[0];
const read = () => JSON.parse(readFileSync(process.env.SKEWS, 'utf8'))[name] ?? 0;
const now = Date.now;
let skewMs = read();
Date.now = () => now() + skewMs;
setInterval(() => (skewMs = read()), 20).unref();
`;

let server: TestServer;
let skews: string;

function setSkews(...hours: number[]) {
  writeFileSync(
    `${skews}.new`,
    JSON.stringify(Object.fromEntries(hours.map((h, i) => [`shard-${i}`, h * HOUR_MS]))),
  );
  renameSync(`${skews}.new`, skews);
}

function upsert(prefix: string, count: number, ttl_seconds: number) {
  const points = clusteredVectors({ count, dimension: 8 }).map((vector, i) => ({
    id: `${prefix}${i}`,
    vector,
    ttl_seconds,
  }));
  return Promise.all(TENANTS.map((tenant) => server.client.upsert({ collection, tenant, points })));
}

/** The different numbers of points that reads find, over both tenants and every replica. */
async function found() {
  const { client } = server;
  const vector = new Array(8).fill(1);
  const reads = [...TENANTS, ...TENANTS, ...TENANTS].flatMap((tenant) => [
    client.count({ collection, tenant }).then(({ count }) => count),
    client.scroll({ collection, tenant, limit: 1000 }).then(({ points }) => points.length),
    client
      .search({ collection, tenants: [tenant], vector, k: 1000, quality: 'exact' })
      .then(({ hits }) => hits.length),
  ]);
  return [...new Set(await Promise.all(reads))];
}

async function secondsLeft() {
  const reads = TENANTS.map((tenant) =>
    server.client.get({ collection, tenant, ids: ['long0', 'long1', 'long2'] }),
  );
  return (await Promise.all(reads)).flatMap(({ points }) => points.map((point: any) => point.ttl_seconds));
}

beforeAll(async () => {
  const folder = temporaryFolder();
  skews = join(folder, 'skews.json');
  setSkews(5, -7, 0);
  writeFileSync(join(folder, 'skew.js'), PRELOAD);
  const env = { SKEWS: skews, NODE_OPTIONS: `--require ${JSON.stringify(join(folder, 'skew.js'))}` };
  server = await startCluster(
    { nodes: 3, replicas: 3, coordinators: 1, shards: 2, trainingThreshold: 20 },
    env,
  );
  await server.client.createCollection({
    name: collection,
    dimension: 8,
    metric: 'euclidean',
    multi_tenant: true,
  });
  await upsert('long', LASTING, 1800);
  await server.client.optimizeCollection({ collection });
});

it('ends lives on time, and no others, on nodes whose clocks are hours apart and jump', async () => {
  await upsert('short', 20, 1);
  const endMs = performance.now() + 1001;
  setSkews(-20, 30, 9);
  await eventually(() => performance.now() > endMs, { intervalMs: 1 });
  expect(await found()).toEqual([LASTING]);
});

it('neither revives nor ends a point when a leader dies, and returns with its clock a day ahead', async () => {
  const leaderOfFirst = async () => {
    const { nodes, shards } = await server.client.getCluster();
    return nodes.find((node: any) => node.id === shards[0].leader)?.name;
  };
  await eventually(async () => (await leaderOfFirst()) === 'shard-0');
  const before = await secondsLeft();
  const child = server.child('shard-0');
  child.pause();
  expect(await found()).toEqual([LASTING]);
  await upsert('long', 1, 1700);

  setSkews(4, 30, 9);
  await child.restart();
  await eventually(async () => (await leaderOfFirst()) === 'shard-0');
  await upsert('long', 1, 1700);
  expect(await found()).toEqual([LASTING]);
  for (const seconds of await secondsLeft()) expect(seconds).toBeLessThan(Math.max(...before));
  expect(await server.client.call('VerifyCluster', { deep: true })).toMatchObject({ consistent: true });
});
