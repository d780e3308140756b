import { existsSync, mkdirSync, readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { finished, isRunning, launch, startCluster, temporaryFolder } from '../testing';

const SMALL = { nodes: 1, coordinators: 1 };
const CHILDREN = ['coordinator-0', 'shard-0', 'router-0'];

const attempt = (command: string, data: string, ...flags: string[]) =>
  finished(
    launch([command, '--data', data, '--grpc-port=0', '--http-port=0', '--log-level=error', ...flags]),
  );

describe('nearcast cluster', () => {
  it('runs 3 coordinators, 3 nodes and its routers, and stops them all, paused or not', async () => {
    const cluster = await startCluster({ routers: 2 });
    const names = readdirSync(cluster.data).filter((name) => existsSync(join(cluster.data, name, 'pid')));
    expect(names.sort().join(' ')).toBe(
      'coordinator-0 coordinator-1 coordinator-2 router-0 router-1 shard-0 shard-1 shard-2',
    );
    const pids = names.map((name) => cluster.child(name).pid);
    expect(new Set(pids.filter(isRunning)).size).toBe(8);

    await cluster.client.createCollection({ name: 'docs', dimension: 2, metric: 'dot' });
    await cluster.client.upsert({ collection: 'docs', points: [{ id: 'a', vector: [1, 2] }] });
    expect(await cluster.clientOf(1).count({ collection: 'docs' })).toEqual({ count: 1 });
    const { shards } = await cluster.client.getCluster();
    expect(shards.map((shard: any) => shard.replicas.length)).toEqual([3, 3, 3]);

    cluster.child('shard-1').pause();
    expect(await cluster.stop()).toEqual({ code: 0, signal: null });
    expect(pids.filter(isRunning)).toEqual([]);
    expect(cluster.logs()).not.toContain('did not stop cleanly');
    expect(names.filter((name) => existsSync(join(cluster.data, name, 'pid')))).toEqual([]);
  });

  it('restarts each child that dies, on its ports', async () => {
    const cluster = await startCluster(SMALL);
    await cluster.client.createCollection({ name: 'docs', dimension: 2, metric: 'dot' });
    const { nodes } = await cluster.client.getCluster();
    for (const name of CHILDREN) {
      const child = cluster.child(name);
      const before = child.pid;
      await child.restart();
      expect(child.pid).not.toBe(before);
      const points = [{ id: name, vector: [1, 2] }];
      expect((await cluster.rest('POST', '/v1/collections/docs/points/upsert', { points })).status).toBe(200);
    }
    expect((await cluster.rest('GET', '/v1/cluster')).body.nodes).toMatchObject([
      { address: nodes[0].address },
    ]);
  });

  it('takes its children with it when it is killed, and starts again on new ports', async () => {
    const cluster = await startCluster(SMALL);
    await cluster.client.createCollection({ name: 'docs', dimension: 2, metric: 'dot' });
    await cluster.client.upsert({ collection: 'docs', points: [{ id: 'a', vector: [1, 2] }] });
    const pids = CHILDREN.map((name) => cluster.child(name).pid);
    await cluster.restart('SIGKILL');
    expect(pids.filter(isRunning)).toEqual([]);
    expect(await cluster.client.count({ collection: 'docs' })).toEqual({ count: 1 });
  });

  it('keeps a second run, `serve`, and a cluster of another shape off its folder', async () => {
    const cluster = await startCluster({ ...SMALL, nodes: 2 });
    const { pid } = cluster.child('shard-0');
    const refused = (text: string) => ({ code: 1, stderr: expect.stringContaining(text) });
    const shape = ['--coordinators=1', '--nodes=2'];
    expect(await attempt('cluster', cluster.data, ...shape)).toMatchObject(refused('another process'));
    expect(await attempt('serve', cluster.data)).toMatchObject(refused('nearcast cluster'));
    expect(await attempt('cluster', cluster.data)).toMatchObject(refused('needs --coordinators 1'));
    expect(await attempt('cluster', cluster.data, ...shape, '--nodes=1')).toMatchObject(
      refused('needs --nodes 2'),
    );
    expect(cluster.child('shard-0').pid).toBe(pid);
  });

  it('gives up, with the reason, when a child cannot start', async () => {
    const data = temporaryFolder();
    mkdirSync(join(data, 'shard-0'));
    writeFileSync(join(data, 'shard-0', 'state'), 'not a database');
    const result = await attempt('cluster', data, '--nodes=1', '--coordinators=1');
    expect(result).toMatchObject({ code: 1, stderr: expect.stringMatching(/^error: shard-0: .*\n$/) });
  });
});
