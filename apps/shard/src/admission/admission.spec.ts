import { tmpdir } from 'node:os';
import { Call, silentLogger, Status } from '@nearcast/platform';
import { NO_BYTES } from '@nearcast/proto';
import { NodeRecord, ShardRecord, Topology } from '@nearcast/proto/internal';
import { BacklogWaits } from './backlog-waits';
import { DiskWatch } from './disk-watch';
import { ReadOnlyNodes } from './read-only-nodes';
import { TailPace } from './tail-pace';

afterEach(() => jest.useRealTimers());

it('finds a disk low, then not, and fails the writes that wait on one that hangs', async () => {
  const store = { writingMs: 0 };
  const disk = { folder: tmpdir(), minFreeBytes: 2 ** 60, stores: [store] };
  const watch = new DiskWatch(disk, silentLogger());
  watch.stop();
  await watch.check();
  expect(watch.isLow).toBe(true);
  disk.minFreeBytes = 1;
  await watch.check();
  expect(watch.isLow).toBe(false);

  const waiting = watch.unlessHung(() => new Promise(() => undefined)).catch((error: unknown) => error);
  store.writingMs = 31_000;
  await watch.check();
  expect(await waiting).toMatchObject({ code: Status.UNAVAILABLE });
  store.writingMs = 0;
  await watch.check();
  expect(await watch.unlessHung(() => Promise.resolve('written'))).toBe('written');
});

it('lets a long tail shrink while writes go on, and paces no other partition', () => {
  jest.useFakeTimers();
  const tail = { key: { shard: 0, collection: 1, part: 5 }, points: 100_000 };
  const pace = new TailPace(() => [{ ...tail }]);
  let written = 0;
  for (let step = 0; step < 100; step++) {
    for (; pace.take(tail.key, 50); written += 50) tail.points += 50;
    expect(pace.take({ ...tail.key, part: 6 }, 50)).toBe(true);
    tail.points -= 100;
    jest.advanceTimersByTime(20);
  }
  expect([written, tail.points]).toEqual([5000, 95_000]);
});

it("lets 16 of a tenant's writes wait out a backlog, whatever other tenants do", async () => {
  const waits = new BacklogWaits();
  let problem: string | undefined = 'behind';
  const write = (tenant: string): Promise<void> => waits.until(tenant, 1, new Call(), () => problem);
  const waiting = Array.from({ length: 16 }, () => write('a'));
  await expect(write('a')).rejects.toMatchObject({ code: Status.RESOURCE_EXHAUSTED, retryDelayMs: 1000 });
  waiting.push(write('b'));
  problem = undefined;
  await Promise.all(waiting);
  expect(waits).toMatchObject({ waiting: 0, refusals: 1 });
});

it('spares a read-only node the writes that would reach it, until it is drained or the news is old', () => {
  jest.useFakeTimers();
  const nodes = ['a', 'b'].map((id) => ({ ...NodeRecord.decode(NO_BYTES), id }));
  const shards = [['a'], ['a', 'b']].map((replicas, id) => ({
    ...ShardRecord.decode(NO_BYTES),
    id,
    replicas,
  }));
  const topology = { ...Topology.decode(NO_BYTES), nodes, shards };
  const readOnly = new ReadOnlyNodes();
  readOnly.hear(['b']);
  const reached = (shard: number, isSpread: boolean): unknown =>
    readOnly.reachedBy(topology, shard, isSpread)?.id;
  expect([reached(0, false), reached(1, false), reached(0, true)]).toEqual([undefined, 'b', 'b']);
  nodes[1]!.draining = true;
  expect(reached(1, false)).toBeUndefined();
  nodes[1]!.draining = false;
  jest.advanceTimersByTime(11_000);
  expect(reached(1, false)).toBeUndefined();
});
