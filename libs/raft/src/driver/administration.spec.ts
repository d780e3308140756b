import { MembershipError, NotLeaderError, TransferError } from '../errors';
import { startCluster } from '../testing/cluster';

describe('membership', () => {
  it('moves a sole replica to another node', async () => {
    const { world, on, finish, write, read } = await startCluster({ voters: ['a'], spares: ['b'] });
    await write('before');
    world.node('b').join(1);
    await finish(on('a').group.changeMembership({ type: 'addLearner', nodeId: 'b' }));
    expect(await read('b')).toEqual(['before']);
    expect(on('b').group.status()).toMatchObject({ role: 'learner', caughtUp: true });
    await finish(on('a').group.changeMembership({ type: 'promote', nodeId: 'b' }));
    await finish(on('a').group.changeMembership({ type: 'remove', nodeId: 'a' }));
    world.node('a').erase(1);
    await world.run(100);
    expect(await write('after', 'b')).toBe(2);
    expect(on('b').group.status().membership).toEqual({ voters: ['b'], learners: [] });
    expect(world.node('a').logDisk.table.rows).toHaveLength(1);
  });

  it('does not let a returning founder take itself for the sole voter that its old entries name', async () => {
    const settings = { appendEntries: 1, windowAppends: 1, cutTicks: 1e9 };
    const { world, on, finish, write, read } = await startCluster({ voters: ['a'], spares: ['b'], settings });
    world.node('b').join(1);
    await finish(on('a').group.changeMembership({ type: 'addLearner', nodeId: 'b' }));
    await finish(on('a').group.changeMembership({ type: 'promote', nodeId: 'b' }));
    await finish(on('a').group.changeMembership({ type: 'remove', nodeId: 'a' }));
    world.node('a').erase(1);
    await world.run(100);
    await write('meanwhile');
    world.node('a').join(1);
    await finish(on('b').group.changeMembership({ type: 'addLearner', nodeId: 'a' }));
    await world.runUntil(
      'the founding entry',
      () => world.node('a').replicas.get(1)?.core.log.lastIndex === 1,
      1000,
    );
    world.network.separate(['a'], ['b']);
    await world.run(100);
    expect(on('a').group.status()).toMatchObject({ membership: { voters: ['a'] }, caughtUp: false });
    await expect(read('a')).rejects.toThrow(NotLeaderError);
  });

  it('takes concurrent changes in turn, and a repeated one once', async () => {
    const { on, finish } = await startCluster({ spares: ['d', 'e'] });
    const { group } = on('a');
    await finish(
      Promise.all(['d', 'e', 'd'].map((nodeId) => group.changeMembership({ type: 'addLearner', nodeId }))),
    );
    expect(group.status()).toMatchObject({ membership: { learners: ['d', 'e'] }, commitIndex: 4 });
  });

  it('refuses changes that would leave the group unable to commit', async () => {
    const { on, finish } = await startCluster({ voters: ['a'], spares: ['b'] });
    const change = (type: 'addLearner' | 'promote' | 'remove', nodeId: string) =>
      finish(on('a').group.changeMembership({ type, nodeId }));
    await expect(change('remove', 'a')).rejects.toThrow('the last voter');
    await expect(change('promote', 'b')).rejects.toThrow(MembershipError);
    await change('addLearner', 'b');
    await expect(change('promote', 'b')).rejects.toThrow('has not caught up');
  });

  it('does not let an erased node elect one that still counts it as a voter', async () => {
    const { world, on, finish, trace } = await startCluster({ spares: ['d'] });
    world.network.separate(['b'], ['a', 'c', 'd']);
    world.node('d').join(1);
    await finish(on('a').group.changeMembership({ type: 'addLearner', nodeId: 'd' }));
    await finish(on('a').group.changeMembership({ type: 'promote', nodeId: 'd' }));
    await finish(on('a').group.changeMembership({ type: 'remove', nodeId: 'c' }));
    world.node('c').erase(1);
    await world.run(100);
    world.node('c').join(1);
    world.network.mend();
    world.network.separate(['b', 'c'], ['a', 'd']);
    await world.run(10_000);
    expect(on('b').group.status()).toMatchObject({
      role: 'candidate',
      membership: { voters: ['a', 'b', 'c'] },
    });
    expect(trace.join()).not.toContain('b: leader');
  });
});

describe('leadership transfer', () => {
  it('finishes the proposals in flight, and points new ones at the successor', async () => {
    const { on, finish, write } = await startCluster();
    const { group } = on('a');
    const changes: string[] = [];
    on('c').group.onChange(() => changes.push(on('c').group.status().role));
    const calls = [
      group.propose(Buffer.from('in flight')),
      group.transferLeadership('c'),
      group.propose(Buffer.of(1)),
    ];
    expect(await finish(Promise.allSettled(calls), 50)).toMatchObject([
      { value: 1 },
      { status: 'fulfilled' },
      { reason: { name: 'NotLeaderError', leaderId: 'c' } },
    ]);
    expect(changes).toEqual(['candidate', 'leader']);
    expect(await write('next', 'c')).toBe(2);
  });

  it('gives up on a node that does not answer, and takes proposals again', async () => {
    const { world, on, finish, write } = await startCluster();
    world.node('c').crash();
    await expect(finish(on('a').group.transferLeadership('c'))).rejects.toThrow(TransferError);
    await expect(on('a').group.transferLeadership('c')).rejects.toThrow('silent');
    await expect(on('a').group.transferLeadership('x')).rejects.toThrow('not a voter');
    await expect(on('b').group.transferLeadership('b')).rejects.toThrow(NotLeaderError);
    expect(await write('next', 'a')).toBe(1);
  });
});
