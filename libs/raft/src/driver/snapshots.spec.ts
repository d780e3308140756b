import { StoreWriteError } from '@nearcast/store';
import { startCluster } from '../testing/cluster';

const settings = { cutEntries: 1, tailEntries: 5, snapshotPieceBytes: 50 };

/** Node c misses 60 entries and an election, and the others cut their logs past what it has. */
async function withFollowerBehindTheLog() {
  const cluster = await startCluster({ settings });
  const { world, on, trace } = cluster;
  await cluster.write('early');
  await cluster.read('c');
  world.node('c').crash();
  await cluster.finish(on('a').group.transferLeadership('b'));
  await world.run(1500);
  await cluster.writeMany(60);
  await world.run(200);
  trace.length = 0;
  return cluster;
}

describe('compaction', () => {
  it('keeps a tail for a follower that is down, and none once all have it', async () => {
    const { world, on, trace, read, writeMany } = await startCluster({ settings });
    world.node('c').crash();
    await world.run(1500);
    await writeMany(4);
    await world.run(200);
    expect(on('b').core.log).toMatchObject({ base: { index: 2 }, lastIndex: 6 });
    world.node('c').start();
    expect(await read('c')).toHaveLength(4);
    await world.run(300);
    expect(trace.join()).not.toContain('snapshot');
    for (const node of world.nodes) expect(node.logDisk.table.rows).toHaveLength(1);
  });

  it('cuts on request whatever the limits', async () => {
    const { world, on, finish, writeMany } = await startCluster({ voters: ['a'] });
    await writeMany(3);
    expect(world.node('a').logDisk.table.rows).toHaveLength(6);
    await finish(on('a').group.cutLog());
    expect(world.node('a').logDisk.table.rows).toHaveLength(1);
  });
});

describe('a follower behind the compacted log', () => {
  it('gets a snapshot, and can lead with it', async () => {
    const { world, trace, on, read, finish, write } = await withFollowerBehindTheLog();
    world.node('c').start();
    expect(await read('c')).toEqual(on('b').machine.lines);
    await world.run(100);
    expect(trace).toEqual([
      'c starts',
      'c: follower in term 3 under b',
      'c: installed the snapshot at 64',
      'b: sent c the snapshot at 64',
    ]);
    await finish(on('b').group.transferLeadership('c'));
    expect(await write('late', 'c')).toBe(62);
  });

  it('catches up after one slow snapshot, while writes go on far past the tail', async () => {
    const { world, trace, on, write, read } = await withFollowerBehindTheLog();
    world.network.weather = { ...world.network.weather, delayMs: 100 };
    world.node('c').stateDisk.syncMs = 8000;
    world.node('c').start();
    let writes = 0;
    for (; !trace.join().includes('installed'); writes++) await write('meanwhile');
    world.heal();
    await world.run(3000);
    expect(writes).toBeGreaterThan(5 * settings.tailEntries);
    expect(await read('c')).toEqual(on('b').machine.lines);
    expect(trace.filter((line) => /snapshot|term/.test(line))).toEqual([
      'c: follower in term 3 under b',
      'c: installed the snapshot at 65',
      'b: sent c the snapshot at 65',
    ]);
  });

  it('finishes one snapshot though pieces are damaged and answers lost', async () => {
    const { world, trace, on, read } = await withFollowerBehindTheLog();
    world.network.weather = { ...world.network.weather, damageRate: 0.4, lossRate: 0.1 };
    world.node('c').start();
    await world.runUntil('the install', () => trace.join().includes('installed'), 60_000);
    expect(await read('c')).toEqual(on('b').machine.lines);
    expect(trace.join()).not.toContain('failed');
  });
});

describe('a crash during a snapshot install', () => {
  async function restartAlone({ world }: Awaited<ReturnType<typeof startCluster>>) {
    world.node('c').crash();
    world.network.separate(['c'], ['a', 'b']);
    world.node('c').start();
    await world.run(100);
  }

  it('leaves the old state when it comes between two pieces', async () => {
    const cluster = await withFollowerBehindTheLog();
    const { world, trace, on, read } = cluster;
    world.node('c').start();
    await world.runUntil(
      'the install',
      () => world.node('c').replicas.get(1)?.core.synced.installs.length === 1,
      5000,
    );
    await world.run(5);
    await restartAlone(cluster);
    expect(on('c').machine).toMatchObject({ appliedIndex: 3, lines: ['early'] });

    world.network.mend();
    await world.runUntil('another install', () => trace.join().includes('installed'), 10_000);
    expect(await read('c')).toEqual(on('b').machine.lines);
    expect(trace.slice(0, 7)).toEqual([
      'c starts',
      'c: follower in term 3 under b',
      'c crashes',
      'c starts',
      'c: follower in term 3 under b',
      'b: snapshot failed: the transfer is unknown',
      'c: installed the snapshot at 64',
    ]);
  });

  it('finds the term and members of the new state when it comes before the log has been reset', async () => {
    const cluster = await withFollowerBehindTheLog();
    const { world, trace, on, write, read } = cluster;
    world.node('c').start();
    await world.runUntil('the install', () => trace.join().includes('installed'), 5000);
    expect(on('c').core.synced.log.lastIndex).toBe(3);
    await restartAlone(cluster);
    expect(on('c').core.log.base).toEqual({
      index: 64,
      term: 3,
      membership: { voters: ['a', 'b', 'c'], learners: [] },
    });

    world.network.mend();
    await write('late');
    expect(await read('c')).toHaveLength(62);
    expect(trace.filter((line) => line.includes('installed'))).toHaveLength(1);
  });
});

it('stops a replica whose machine fails after it has switched to a snapshot', async () => {
  const { world, on } = await withFollowerBehindTheLog();
  world.node('c').start();
  await world.runUntil('the replica to open', () => world.node('c').replicas.has(1), 1000);
  const { machine, group } = on('c');
  const install = machine.installSnapshot.bind(machine);
  machine.installSnapshot = async (index, chunks) => {
    await install(index, chunks);
    throw new StoreWriteError('the new state cannot be loaded');
  };
  await expect(world.run(5000)).rejects.toThrow('the new state cannot be loaded');
  expect(group.status().role).toBe('stopped');
});
