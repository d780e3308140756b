import { NotLeaderError, OutcomeUnknownError } from '../errors';
import { startCluster } from '../testing/cluster';

describe('with the default timings, in virtual time', () => {
  it("writes resume within 1.6 s of a leader's death", async () => {
    for (let seed = 1; seed <= 40; seed++) {
      const { world, write } = await startCluster({ seed });
      for (const node of world.nodes) node.logDisk.syncMs = 10;
      await world.run(seed * 7);
      world.node('a').crash();
      const deathMs = world.timeline.nowMs;
      await world.runUntil('a new leader', () => world.leaderOf(1) !== undefined, 5000);
      await write('after');
      expect(world.timeline.nowMs - deathMs).toBeLessThan(1600);
    }
  });

  it.each([
    ['a follower pauses for 5 s', ['b'], 5000],
    ['the leader stalls for 800 ms', ['a'], 800],
    ['the whole machine stalls for 10 s', ['a', 'b', 'c'], 10_000],
  ])('there is no election when %s', async (_name, nodeIds, durationMs) => {
    const { world, trace, write, read } = await startCluster();
    for (const id of nodeIds) world.node(id).process!.pause(durationMs);
    await world.run(durationMs + 3000);
    await write('after');
    expect(await read('b')).toEqual(['after']);
    expect(trace).toEqual([]);
  });

  it('there is no election, and reads go on, while syncs take seconds', async () => {
    const { world, trace, on, finish } = await startCluster();
    for (const node of world.nodes) node.logDisk.syncMs = 8000;
    const slow = on('a').group.propose(Buffer.from('slow'));
    await world.run(100);
    await finish(on('b').group.read(), 10);
    expect(await finish(slow)).toBe(1);
    expect(trace).toEqual([]);
  });

  it('a leader is found even when syncs take longer than an election timeout', async () => {
    const { world, write } = await startCluster();
    for (const node of world.nodes) node.logDisk.syncMs = 3000;
    world.node('a').crash();
    await world.runUntil('a new leader', () => world.leaderOf(1) !== undefined, 60_000);
    expect(await write('after')).toBe(1);
  });

  it('a sole voter leads when it has opened, however slow its disk', async () => {
    const { world, on } = await startCluster({ voters: ['a'] });
    world.node('a').crash();
    world.node('a').logDisk.syncMs = 8000;
    world.node('a').start();
    await world.runUntil('the replica to open', () => world.node('a').replicas.has(1), 10_000);
    expect(on('a').group.status().role).toBe('leader');
  });

  it('neither a proposal nor a read waits for a tick', async () => {
    const { world, write, read } = await startCluster();
    const startMs = world.timeline.nowMs;
    for (let i = 0; i < 3; i++) {
      await write('line');
      await read('c');
    }
    expect(world.timeline.nowMs - startMs).toBeLessThan(world.settings.tickMs / 2);
  });

  it('20 groups share their packets and their syncs', async () => {
    const idlePackets = async (groups: number) => {
      const { world } = await startCluster({ groups });
      const before = world.packets;
      await world.run(2000);
      return world.packets - before;
    };
    expect(await idlePackets(20)).toBeLessThan(1.2 * (await idlePackets(1)));

    const { world, on, finish } = await startCluster({ groups: 20 });
    const before = world.node('a').logDisk.syncs;
    await finish(
      Promise.all(Array.from({ length: 20 }, (_, i) => on('a', i + 1).group.propose(Buffer.from('x')))),
    );
    expect(world.node('a').logDisk.syncs - before).toBe(1);
  });

  it('a leader that is cut off fails its calls, and its staleness grows', async () => {
    const { world, on, finish } = await startCluster();
    await world.run(1000);
    expect(on('a').group.stalenessMs()).toBeLessThan(350);
    expect(on('b').group.stalenessMs()).toBeLessThan(350);
    world.network.separate(['a'], ['b', 'c']);
    const { group } = on('a');
    expect(await finish(Promise.allSettled([group.propose(Buffer.from('lost')), group.read()]))).toEqual([
      { status: 'rejected', reason: expect.any(OutcomeUnknownError) },
      { status: 'rejected', reason: expect.any(NotLeaderError) },
    ]);
    expect(group.stalenessMs()).toBeGreaterThan(2900);
  });
});
