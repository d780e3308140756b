import { eventually, startCluster, startServe, type TestServer } from '../testing';
import { Ledger, names, persist } from '../testing/ledger';

/** One copy of everything, so that only the disk can save a write. */
const UNREPLICATED = { nodes: 2, replicas: 1, coordinators: 1, shards: 4, trainingThreshold: 100 };

async function moreWrites(ledger: Ledger, count = 20): Promise<void> {
  const goal = ledger.acknowledged + count;
  await eventually(() => ledger.acknowledged >= goal);
}

async function expectOneCopyEach(server: TestServer, { collection, points }: Ledger): Promise<void> {
  await eventually(async () => {
    const { routing, shards } = await server.client.getCollection({ collection });
    expect(routing.state).toBe('ROUTING_STATE_ROUTED');
    expect(shards.reduce((sum: number, shard: any) => sum + Number(shard.copy_count), 0)).toBe(points.size);
  });
}

describe('SIGKILL in a cluster', () => {
  let server: TestServer;
  let ledger: Ledger;
  beforeAll(async () => {
    server = await startCluster(UNREPLICATED);
    ledger = await new Ledger(server.client, 'docs').create();
    await ledger.upsert(names('p', 3000));
    await server.client.optimizeCollection({ collection: 'docs' });
  });

  it.each(['shard-0', 'coordinator-0', 'router-0'])(
    'of %s during writes loses no acknowledged write',
    async (name) => {
      const stopWriting = ledger.keepWriting();
      await moreWrites(ledger);
      await server.child(name).restart();
      await moreWrites(ledger);
      await stopWriting();
      await ledger.expectIntact();
      await expectOneCopyEach(server, ledger);
    },
  );

  /** Has the cells trained again, and kills a process once the job logs the line. Returns whether it was unfinished. */
  async function killDuringJob(name: string, line: string): Promise<boolean> {
    const start = server.logs().length;
    await ledger.upsert(names('p', 600));
    const optimized = persist(() => server.client.optimizeCollection({ collection: 'docs' }));
    await eventually(() => server.logs().includes(line, start), { intervalMs: 1 });
    const wasUnfinished = !server.logs().includes('cells have moved', server.logs().indexOf(line, start));
    await server.child(name).restart();
    await optimized;
    return wasUnfinished;
  }

  it.each([
    ['coordinator-0', 'training cells'],
    ['coordinator-0', '"step":"copying"'],
    ['coordinator-0', '"step":"flipping"'],
    ['shard-1', 'training cells'],
    ['shard-0', '"step":"copying"'],
    ['shard-1', '"step":"retiring"'],
    ['router-0', '"step":"copying"'],
  ])('of %s at %s loses nothing, and the job finishes', async (name, line) => {
    const { routing } = await server.client.getCollection({ collection: 'docs' });
    const stopWriting = ledger.keepWriting();
    await eventually(() => killDuringJob(name, line));
    await stopWriting();
    await ledger.expectIntact();
    await expectOneCopyEach(server, ledger);
    const after = await server.client.getCollection({ collection: 'docs' });
    expect(after.routing.epoch).toBeGreaterThan(routing.epoch);
  });
});

describe('SIGKILL of a standalone server', () => {
  it('loses no acknowledged write, before or after its cells are trained', async () => {
    const server = await startServe({ shards: 3, trainingThreshold: 100 });
    const ledger = await new Ledger(server.client, 'docs').create();
    const stopWriting = ledger.keepWriting();
    await moreWrites(ledger);
    await server.restart('SIGKILL');
    await ledger.upsert(names('p', 2000));
    await eventually(() => server.logs().includes('moving cells'), { intervalMs: 1 });
    await server.restart('SIGKILL');
    await moreWrites(ledger);
    await stopWriting();
    await ledger.expectIntact();
    await expectOneCopyEach(server, ledger);
  });
});
