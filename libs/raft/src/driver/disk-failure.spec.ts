import { StoreWriteError } from '@nearcast/store';
import { startCluster } from '../testing/cluster';

describe.each(['logDisk', 'stateDisk'] as const)('when the %s refuses writes', (disk) => {
  it('a sole voter fails proposals, serves reads, and resumes unaided', async () => {
    const { world, trace, on, write, read } = await startCluster({ voters: ['a'] });
    await write('before');
    world.node('a')[disk].refusing = true;
    await expect(write('first to fail')).rejects.toThrow(StoreWriteError);
    await world.run(5000);
    await expect(write('refused at once')).rejects.toThrow(StoreWriteError);
    expect(await read('a')).toEqual(['before']);
    expect(on('a').group.status()).toMatchObject({ role: 'leader', failure: expect.any(StoreWriteError) });

    world.node('a')[disk].refusing = false;
    await world.run(500);
    await write('after');
    // A command that reached the log is committed, and cannot be taken back.
    expect(await read('a')).toEqual(
      disk === 'logDisk' ? ['before', 'after'] : ['before', 'first to fail', 'after'],
    );
    expect(trace).toEqual(['a: disk fails', 'a: disk works']);
  });

  it('a leader hands over, and catches up later', async () => {
    const { world, on, write, read } = await startCluster();
    world.node('a')[disk].refusing = true;
    await expect(write('in doubt')).rejects.toThrow(StoreWriteError);
    await world.runUntil('another leader', () => (world.leaderOf(1)?.nodeId ?? 'a') !== 'a', 300);
    await write('after');
    await expect(read('a')).rejects.toThrow('its disk refuses writes');
    world.node('a')[disk].refusing = false;
    await world.runUntil('the disk to work', () => !on('a').group.status().failure, 500);
    expect(await read('a')).toEqual(['in doubt', 'after']);
  });
});

it('keeps its leader and serves reads when every log disk is full', async () => {
  const { world, trace, write, read } = await startCluster();
  await write('before');
  await read('b');
  for (const node of world.nodes) node.logDisk.refusing = true;
  await expect(write('in doubt')).rejects.toThrow(StoreWriteError);
  await world.run(5000);
  await expect(write('refused')).rejects.toThrow(StoreWriteError);
  expect(await read('b')).toEqual(['before']);
  world.heal();
  await world.run(1000);
  await write('after');
  expect(await read('c')).toEqual(['before', 'in doubt', 'after']);
  expect(trace.join()).not.toContain('candidate');
});

it('serves reads on a sole voter that restarts on a full disk', async () => {
  const { world, on, write, read } = await startCluster({ voters: ['a'] });
  await write('before');
  world.node('a').crash();
  world.node('a').logDisk.refusing = true;
  world.node('a').start();
  expect(await read('a')).toEqual(['before']);
  await expect(write('refused', 'a')).rejects.toThrow(StoreWriteError);
  world.heal();
  await world.runUntil('a leader', () => on('a').group.status().role === 'leader', 2000);
  expect(await write('after')).toBe(2);
});

it('fails proposals while the log disks of most followers are full, and resumes unaided', async () => {
  const { world, write, read } = await startCluster();
  for (const nodeId of ['b', 'c']) world.node(nodeId).logDisk.refusing = true;
  await expect(write('in doubt')).rejects.toThrow(StoreWriteError);
  await expect(write('refused')).rejects.toThrow('too few replicas have a disk that takes writes');
  expect(await read('a')).toEqual([]);
  world.heal();
  await world.run(1000);
  await write('after');
  expect(await read('c')).toEqual(['in doubt', 'after']);
});
