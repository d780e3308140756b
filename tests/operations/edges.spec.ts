import { join } from 'node:path';
import { decodeKey, encodeKey, pages, prefixRange, Store } from '@nearcast/store';
import {
  eventually,
  type GrpcClient,
  seededRandom,
  startCluster,
  startServe,
  Status,
  temporaryFolder,
} from '../testing';
import { names } from '../testing/ledger';
import { NaiveGraph } from '../testing/naive-graph';
import { tracesOf } from '../testing/traces';
import { expectConsistent } from './contents';

const collection = 'graph';
const TENANTS = ['$shared', 'alice', 'bob'];

const create = (client: GrpcClient, dimension = 2) =>
  client.createCollection({ name: collection, dimension, multi_tenant: true });

async function edgesOf(client: GrpcClient, scope: { collection: string; tenant: string }) {
  const edges = [];
  let cursor = '';
  do {
    const page = await client.listEdges({ ...scope, cursor, limit: 10_000 });
    edges.push(...page.edges);
    cursor = page.next_cursor;
  } while (cursor !== '');
  return edges;
}

/** Makes the same random changes to each tenant and to its model. */
class Graphs {
  readonly models = new Map(TENANTS.map((tenant) => [tenant, new NaiveGraph()]));
  private readonly random = seededRandom(7);
  private readonly ids = names('p', 60);
  private serial = 0;

  constructor(private readonly client: GrpcClient) {}

  async change(rounds = 1) {
    const { client } = this;
    for (let round = 0; round < rounds; round++) {
      for (const [tenant, model] of this.models) {
        const scope = { collection, tenant };
        const points = this.some(8, this.ids).map((id) => ({ id, vector: [1, ++this.serial] }));
        await client.upsert({ ...scope, points });
        for (const { id } of points) model.points.set(id, {});
        const living = [...model.points.keys()];
        const edges = this.some(20, living).map((source) => ({
          source,
          label: this.some(1, ['L', 'M'])[0]!,
          target: this.some(1, living)[0]!,
          properties: { n: ++this.serial },
        }));
        await client.addEdges({ ...scope, edges });
        for (const edge of edges) model.add(edge);
        const removed = this.some(2, model.edges).map(({ source, label, target }) => ({
          source,
          label,
          target,
        }));
        await client.removeEdges({ ...scope, edges: removed });
        for (const edge of removed) model.remove(edge);
        const ids = this.some(2, living);
        await client.delete({ ...scope, ids });
        for (const id of ids) model.delete(id);
      }
    }
  }

  edges() {
    return Object.fromEntries([...this.models].map(([tenant, model]) => [tenant, [...model.edges]]));
  }

  private some<T>(count: number, items: T[]): T[] {
    return Array.from({ length: count }, () => items[Math.floor(this.random() * items.length)]!);
  }
}

async function allEdges(client: GrpcClient, name = collection) {
  const read = async (tenant: string) => [tenant, await edgesOf(client, { collection: name, tenant })];
  return Object.fromEntries(await Promise.all(TENANTS.map(read)));
}

it('keeps the edges of a model while shards are added and retired under writes and deletes', async () => {
  const { client } = await startServe({ shards: 2, trainingThreshold: 10, rebalanceEvery: '200ms' });
  await create(client);
  const graphs = new Graphs(client);
  await graphs.change(8);
  for (const wanted of [3, 1]) {
    await client.call('ReshapeCluster', { shards: wanted });
    for (let isSettled = false; !isSettled;) {
      await graphs.change();
      expect(await allEdges(client)).toEqual(graphs.edges());
      const { rebalancing, shards } = await client.getCluster();
      isSettled = rebalancing.settled && shards.length === wanted;
    }
    await expectConsistent(client);
  }
  expect(await allEdges(client)).toEqual(graphs.edges());
});

it('restores edges under a new name, into another shape, and for one tenant', async () => {
  const backups = temporaryFolder();
  const [{ client }, other] = await Promise.all([
    startServe({ shards: 3, backups }),
    startServe({ shards: 2, backups }),
  ]);
  await create(client);
  const graphs = new Graphs(client);
  await graphs.change(8);
  // These fill several pages of a backup, and of a merge.
  for (const [tenant, model] of graphs.models) {
    await client.upsert({ collection, tenant, points: [{ id: 'hub', vector: [1, 1] }] });
    const edges = names('L', tenant === 'bob' ? 1 : 600).map((label) => ({
      source: 'hub',
      label,
      target: 'hub',
      properties: { text: label.padEnd(3000) },
    }));
    await client.addEdges({ collection, tenant, edges });
    for (const edge of edges) model.add(edge);
  }
  const saved = graphs.edges();
  await client.call('CreateBackup', { name: 'b' });
  await graphs.change(8);
  const restore = (more: object) =>
    client.call('RestoreBackup', { name: 'b', collections: [collection], ...more });

  await Promise.all([restore({ new_name: 'copy' }), other.client.call('RestoreBackup', { name: 'b' })]);
  expect(await allEdges(client, 'copy')).toEqual(saved);
  expect(await allEdges(other.client)).toEqual(saved);

  await expect(restore({ tenant: '$shared' })).rejects.toMatchObject({ code: Status.ALREADY_EXISTS });
  for (const tenant of ['alice', '$shared']) await restore({ tenant, overwrite: true });
  expect(await allEdges(client)).toEqual({ ...saved, bob: graphs.edges().bob });

  for (const tenant of ['bob', '$shared']) {
    await client.deleteTenant({ collection, tenant });
    await restore({ tenant });
  }
  // A purge has every shard look at all its edges, and so would remove any that a restore had left in doubt.
  for (const each of [client, other.client]) {
    await each.call('PurgeCluster', {});
    expect(await allEdges(each)).toEqual(saved);
    await expectConsistent(each);
  }
});

it('leaves nothing of a tenant whose points expire between the backup and the restore', async () => {
  const { client } = await startServe({ shards: 1, backups: temporaryFolder() });
  await create(client, 0);
  const scope = { collection, tenant: 'alice' };
  await client.upsert({ ...scope, points: [{ id: 'p', ttl_seconds: 2 }] });
  await client.addEdges({ ...scope, edges: [{ source: 'p', label: 'L', target: 'p' }] });
  await client.call('CreateBackup', { name: 'b' });
  await eventually(async () => (await client.get({ ...scope, ids: ['p'] })).points.length === 0);
  await client.call('RestoreBackup', { name: 'b', overwrite: true });
  expect((await client.listTenants({ collection })).tenants).toEqual([]);
  await client.upsert({ ...scope, points: [{ id: 'p' }] });
  expect(await edgesOf(client, scope)).toEqual([]);
  await eventually(async () => (await client.getTenant(scope)).bytes === 1);
  await expectConsistent(client);
});

it("purges a deleted point's edges from every replica, and finds rows of edges that are damaged", async () => {
  const server = await startCluster({ nodes: 2, replicas: 2, coordinators: 1, shards: 3 });
  const { client } = server;
  await create(client, 0);
  const [id, label, property] = ['id-kbtrwx-of', 'L-djhvnq-as', 'mzplfkzq'];
  // LevelDB leaves out what a key shares with the one before, so a name is known by its end.
  const needles = { id: id.slice(5), label: label.slice(4), property };
  const others = names('p', 400);
  const kept = others
    .slice(0, 30)
    .map((source) => ({ source, label: 'L', target: others[0]!, properties: {} }));
  for (const tenant of ['$shared', 'alice']) {
    await client.upsert({ collection, tenant, points: [id, ...others].map((id) => ({ id })) });
    const edges = others.flatMap((other) => [
      { source: id, label, target: other, properties: { property } },
      { source: other, label, target: id, properties: { property } },
    ]);
    await client.addEdges({ collection, tenant, edges: [...edges, ...kept] });
  }
  const nodes = ['shard-0', 'shard-1'].map((name) => server.child(name));
  const traces = () => nodes.flatMap(({ folder, pid }) => tracesOf(needles, folder, pid));
  expect(new Set(traces().map((line) => line.split(' ')[0]))).toEqual(new Set(Object.keys(needles)));
  for (const tenant of ['$shared', 'alice']) await client.delete({ collection, tenant, ids: [id] });
  await client.call('PurgeCluster', {});
  expect(traces()).toEqual([]);
  for (const tenant of ['$shared', 'alice'])
    expect(await edgesOf(client, { collection, tenant })).toHaveLength(kept.length);
  await expectConsistent(client);

  await server.stop();
  const format = { name: 'nearcast-shard', version: 1 };
  const store = await Store.open(join(nodes[1]!.folder, 'state'), { format });
  for (const [shard, kind] of ['e', 'i'].entries()) {
    for await (const page of pages(store, prefixRange(encodeKey(shard, 'data')), { rows: 10_000 })) {
      const row = page.find(({ key }) => decodeKey(key).at(-4) === kind);
      if (row !== undefined) await store.write([{ key: row.key, value: undefined }]);
    }
  }
  await store.close();
  await server.start();
  const { id: node } = (await client.getCluster()).nodes.find(({ name }: any) => name === 'shard-1');
  expect(await client.call('VerifyCluster', {})).toMatchObject({ consistent: true });
  expect((await client.call('VerifyCluster', { deep: true })).mismatches).toMatchObject(
    [0, 1].map((shard) => ({ kind: 'MISMATCH_KIND_DAMAGED', shard, node, collection })),
  );
});
