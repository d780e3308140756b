import { execFileSync, spawnSync } from 'node:child_process';
import { readdirSync, rmSync, statSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { eventually, startServe, Status, type TestProcess } from '../testing';
import { failure } from '../testing/api-transports';
import { Ledger, names } from '../testing/ledger';
import type { Member } from '../testing/wired/member';
import { refusalOf } from '../testing/wired/refusal';
import { WiredCluster } from '../testing/wired/wired-cluster';

let cluster: WiredCluster;
let ledger: Ledger;
beforeAll(async () => {
  cluster = await WiredCluster.start({ shards: 1, logLevel: 'debug' });
  ledger = await new Ledger(cluster.client, 'docs').create();
  await ledger.upsert(names('p', 1500));
});
beforeEach(() => cluster.restore());

describe('a damaged index', () => {
  const packsOf = ({ folder }: Member) =>
    readdirSync(join(folder, 'indexes'))
      .filter((name) => name.endsWith('.pack'))
      .map((name) => join(folder, 'indexes', name));

  it.each([
    ['cut short', (pack: string) => truncateSync(pack, 1000)],
    ['removed', (pack: string) => rmSync(pack)],
  ])('is built again when its file is %s', async (_, damage) => {
    const node = cluster.nodes[2]!;
    // A search loads the index, and an orderly stop saves it.
    await cluster.expectIntactOn(node, ledger);
    await node.kill('SIGTERM');
    expect(packsOf(node)).not.toEqual([]);
    packsOf(node).forEach(damage);
    await cluster.restore();
    await cluster.expectIntactOn(node, ledger);
    expect(node.logged('an index is built again')).toBeGreaterThan(0);
  });

  it('is built again after a kill in the middle of its save', async () => {
    const { client } = cluster;
    const node = cluster.nodes[2]!;
    const collection = 'heavy';
    const ids = names('h', 200);
    await client.createCollection({ name: collection, dimension: 2, metric: 'euclidean' });
    const packBytes = () =>
      packsOf(node).reduce((sum, pack) => sum + (statSync(pack, { throwIfNoEntry: false })?.size ?? 0), 0);

    let text = '';
    let rounds = 0;
    await eventually(async () => {
      await cluster.restore();
      text = String(rounds++ % 10).repeat(80_000);
      await client.upsert({
        collection,
        points: ids.map((id, i) => ({ id, vector: [i, 0], payload: { text } })),
      });
      const before = packBytes();
      await eventually(() => packBytes() > before + 2_000_000, { intervalMs: 1, timeoutMs: 20_000 });
      await node.kill();
      return packBytes() < before + ids.length * text.length;
    });

    await cluster.restore();
    await cluster.readOnlyFrom(node);
    const { hits } = await client.search({ collection, vector: [0, 0], k: 1000 });
    expect(hits.map((hit: any) => [hit.id, hit.payload.text === text])).toEqual(ids.map((id) => [id, true]));
    await ledger.expectIntact();
    await cluster.heal();
    await client.deleteCollection({ collection });
  });
});

const withPrlimit = spawnSync('prlimit', ['--version']).status === 0 ? describe : describe.skip;

withPrlimit('a full disk', () => {
  const limitFiles = ({ pid }: TestProcess, bytes: string) =>
    execFileSync('prlimit', [`--pid=${pid}`, `--fsize=${bytes}:`]);
  const fill = (process: TestProcess) => limitFiles(process, '1');
  const free = (process: TestProcess) => limitFiles(process, 'unlimited');
  const probe = { collection: 'probe', points: [{ id: 'a', vector: [1] }] };

  beforeAll(() => cluster.client.createCollection({ name: 'probe', dimension: 1 }));

  it('under the leader makes it hand over, with no error, and it catches up once there is room', async () => {
    const leader = cluster.nodes[0]!;
    fill(leader.process);
    await cluster.client.upsert(probe);
    await ledger.upsert(names('p', 100));
    await ledger.expectIntact();
    await eventually(async () => {
      const { replicas, leader: leaderId } = (await cluster.client.getCluster()).shards[0];
      expect(replicas[0].error).not.toBe('');
      expect([replicas[1].node, replicas[2].node]).toContain(leaderId);
    });

    free(leader.process);
    await cluster.settled();
    await cluster.expectIntactOn(leader, ledger);
  });

  it('under every replica fails writes clearly, serves reads, and loses nothing', async () => {
    const { client, nodes } = cluster;
    for (const node of nodes) fill(node.process);
    const refusal = await refusalOf((options) => client.upsert(probe, options));
    expect(refusal).toMatchObject(failure(Status.UNAVAILABLE, /shard 0 .*the disk refuses writes/));
    await ledger.expectIntact();

    for (const node of nodes) free(node.process);
    await ledger.upsert(names('p', 100));
    await Promise.all(nodes.map((node) => node.kill()));
    await cluster.restore();
    await ledger.expectIntact();
    await cluster.expectConsistent();
  });

  it('under a standalone server does the same', async () => {
    const server = await startServe();
    const alone = await new Ledger(server.client, 'docs').create();
    await server.client.createCollection({ name: 'probe', dimension: 1 });
    await alone.upsert(names('p', 100));
    fill(server.process);
    await expect(server.client.upsert(probe)).rejects.toMatchObject(
      failure(Status.RESOURCE_EXHAUSTED, 'the disk refuses writes'),
    );
    await alone.expectIntact();

    free(server.process);
    await eventually(() => server.client.upsert(probe));
    await alone.upsert(names('p', 200));
    await server.restart('SIGKILL');
    await alone.expectIntact();
  });
});

describe('a disk that is nearly full', () => {
  it("under a follower stops its leader's upserts and not its deletes, until it has room", async () => {
    const { client } = cluster;
    const follower = cluster.nodes[2]!;
    const restartWith = async (flags: Member['flags']) => {
      await follower.kill();
      follower.flags = flags;
      await cluster.restore();
    };
    const write = { collection: 'spared', points: [{ id: 'a', vector: [1] }] };
    await client.createCollection({ name: 'spared', dimension: 1 });
    await client.upsert(write);
    await restartWith({ minFreeDisk: '1000000GiB' });
    await eventually(() =>
      expect(client.upsert(write)).rejects.toMatchObject(
        failure(Status.RESOURCE_EXHAUSTED, '"shard-2" is read-only'),
      ),
    );
    expect(await client.delete({ collection: 'spared', ids: ['a'] })).toMatchObject({ deleted: 1 });
    await restartWith({});
    await eventually(() => client.upsert(write));
  });
});
