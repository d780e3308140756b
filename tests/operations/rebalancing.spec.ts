/** The rebalancer's decisions, with its calls held up or answered at exact points. */
import { eventually, Status } from '../testing';
import { Ledger, names } from '../testing/ledger';
import { COORDINATOR, type Tapped, TappedCluster, unreachable } from './tapped-cluster';

let cluster: TappedCluster;
let ledger: Ledger;

const call = (name: string, request?: object) => cluster.client.call(name, request);
const shardOf = ({ request }: Tapped): number => (request.cut ?? request).address.shard;
const never = () => new Promise<never>(() => undefined);

const once = (holds: (now: any) => boolean): Promise<any> =>
  eventually(async () => {
    const now = await call('GetCluster');
    return holds(now) && now;
  });
const settled = () => once(({ rebalancing, jobs }) => rebalancing.settled && jobs.length === 0);
const reach = (step: string) =>
  once(({ jobs }) => jobs.some((job: any) => job.kind === 'move-replica' && job.step === step));

/** The names of each shard's nodes. */
const holdersIn = ({ nodes, shards }: any): string[][] =>
  shards.map(({ replicas }: any) =>
    replicas.map(({ node }: any) => nodes.find(({ id }: any) => id === node).name),
  );

async function reshape(shards: number): Promise<any> {
  await call('ReshapeCluster', { shards });
  return settled();
}

/** Resolves once the coordinator has made so many more rounds of measurements. */
async function looks(count: number): Promise<void> {
  const { tap } = cluster;
  let seen = 0;
  cluster.tap = (tapped) => {
    if (tapped.method === 'getSlotLoad' && shardOf(tapped) === 0) seen++;
    return tap ? tap(tapped) : tapped.send();
  };
  await eventually(() => seen >= count);
  cluster.tap = tap;
}

beforeAll(async () => {
  cluster = await TappedCluster.start({ rebalanceEveryMs: 200 });
  ledger = await new Ledger(cluster.client, 'docs').create();
  await ledger.upsert(names('p', 100));
});

afterEach(async () => {
  cluster.tap = undefined;
  await settled();
  await ledger.expectIntact();
  expect(await call('VerifyCluster', { deep: true })).toMatchObject({ consistent: true });
});

it('does not let a repeated request undo a later one, and refuses its id with another body', async () => {
  const isPaused = async () => (await call('GetCluster')).rebalancing.paused;
  await call('PauseRebalancing', { request_id: 'pause' });
  await call('ResumeRebalancing', { request_id: 'resume' });
  await call('PauseRebalancing', { request_id: 'pause' });
  expect(await isPaused()).toBe(false);
  await call('PauseRebalancing');
  await call('ResumeRebalancing', { request_id: 'resume' });
  expect(await isPaused()).toBe(true);

  const asked: [string, object][] = [
    ['ReshapeCluster', { shards: 2, request_id: 'reshape' }],
    ['DrainNode', { node: 'node-0', request_id: 'drain' }],
    ['RemoveNode', { node: 'node-0', request_id: 'remove' }],
  ];
  for (const [name, request] of asked) await call(name, request);
  await call('ReshapeCluster', { shards: 1 });
  await call('DrainNode', { node: 'node-0', cancel: true });
  await cluster.restart(COORDINATOR);
  for (const [name, request] of asked) {
    await call(name, request);
    await expect(call(name, { ...request, request_id: 'pause' })).rejects.toMatchObject({
      code: Status.INVALID_ARGUMENT,
    });
  }
  const { rebalancing, nodes } = await call('GetCluster');
  expect([rebalancing.shards, nodes.map(({ draining }: any) => draining)]).toEqual([1, [false, false]]);
  await call('ResumeRebalancing');
});

describe('the move of a sole replica', () => {
  async function moveUntilIndexing() {
    const source = holdersIn(await settled())[0]![0]!;
    const target = cluster.nodes.find((node) => node !== source)!;
    cluster.tap = (tapped) => (tapped.method === 'prepareReplica' ? never() : tapped.send());
    await call('DrainNode', { node: source });
    await reach('indexing');
    return { source, target };
  }

  it('finishes after its source, its target and the coordinator stop while it is indexing', async () => {
    const { source, target } = await moveUntilIndexing();
    for (const member of [source, target]) {
      await cluster.restart(member);
      await ledger.upsert(names(member, 5));
      await cluster.restart(COORDINATOR);
      await reach('indexing');
    }
    cluster.tap = undefined;
    await cluster.restart(COORDINATOR);
    expect(holdersIn(await settled())).toEqual([[target]]);
    await call('DrainNode', { node: source, cancel: true });
  });

  it('is rolled back after each of them stops while it is undoing', async () => {
    const { source, target } = await moveUntilIndexing();
    cluster.tap = (tapped) => (tapped.method === 'convergeReplicas' ? unreachable() : tapped.send());
    await call('DrainNode', { node: source, cancel: true });
    await call('DrainNode', { node: target });
    for (const member of [source, target, COORDINATOR]) {
      await reach('undoing');
      await cluster.restart(member);
      await ledger.upsert(names(`undoing-${member}`, 5));
    }
    await reach('undoing');
    cluster.tap = undefined;
    expect(holdersIn(await settled())).toEqual([[source]]);
    await call('DrainNode', { node: target, cancel: true });
  });
});

it('splits a shard that is too hot, up to one shard a node', async () => {
  await cluster.restart(COORDINATOR, { splitQueriesPerSecond: 2 });
  const { shards } = await eventually(
    async () => {
      await Promise.all(names('count', 10).map(() => call('Count', { collection: 'docs' })));
      await cluster.client.search({ collection: 'docs', vector: Array(ledger.dimension).fill(1) });
      const now = await call('GetCluster');
      const { settled: isSettled, obstacle } = now.rebalancing;
      return isSettled && now.shards.length > 1 && obstacle.includes('no node to spare') && now;
    },
    { intervalMs: 5 },
  );
  expect(shards.map(({ slots }: any) => slots > 0)).toEqual([true, true]);
  await cluster.restart(COORDINATOR, { splitQueriesPerSecond: 1e6 });
});

it('keeps an emptied shard until the backup that is reading it has ended', async () => {
  const doomed = (await reshape(2)).shards[1].id;
  const cuts = new Set<string>();
  let read: (() => void) | undefined;
  cluster.tap = async (tapped) => {
    if (tapped.method === 'readCut' && shardOf(tapped) === doomed && read === undefined)
      await new Promise<void>((resolve) => (read = resolve));
    if (tapped.method === 'readCut') cuts.add(tapped.request.cut.id);
    return tapped.send();
  };
  const backup = call('CreateBackup', { name: 'slow' });
  await eventually(() => read !== undefined);
  await call('ReshapeCluster', { shards: 1 });
  await once(({ shards }) => shards.length === 1);
  // These outlast the grace that a shard gets between its unlisting and its deletion.
  await looks(10);
  const { jobs } = await call('GetCluster');
  read!();
  expect(jobs).toContainEqual(expect.objectContaining({ kind: 'reshape', step: 'finishing' }));
  expect([Number((await backup).point_count), cuts.size]).toEqual([ledger.points.size, 1]);
});

it('moves no slots by a plan that a reshape has overtaken', async () => {
  let measure: (() => void) | undefined;
  const before = await reshape(2);
  cluster.tap = async (tapped) => {
    if (tapped.request.bytesBySlot && measure === undefined)
      await new Promise<void>((resolve) => (measure = resolve));
    return tapped.send();
  };
  await call('ReshapeCluster', { shards: 1 });
  await eventually(() => measure !== undefined);
  await call('ReshapeCluster', { shards: 2 });
  await once(({ shards }) => !shards[1].retiring);
  let hasMoved = false;
  cluster.tap = (tapped) => {
    hasMoved ||= tapped.method === 'copySlots';
    return tapped.send();
  };
  measure!();
  const slotsIn = ({ shards }: any) => shards.map(({ slots }: any) => slots);
  expect([slotsIn(await settled()), hasMoved]).toEqual([slotsIn(before), false]);
});

it('moves a replica to even out sizes only once a new leader has measured them all', async () => {
  const before = await reshape(4);
  let moves = 0;
  let isMute = true;
  cluster.tap = async (tapped) => {
    if (tapped.method === 'convergeReplicas') moves++;
    if (tapped.method !== 'getSlotLoad') return tapped.send();
    if (tapped.to === 'node-1') return { ...(await tapped.send()), copyBytes: 2 ** 30 };
    return isMute ? unreachable() : tapped.send();
  };
  await cluster.restart(COORDINATOR);
  await once(({ shards }) => shards.every(({ leader }: any) => leader !== ''));
  await looks(4);
  expect([holdersIn(await call('GetCluster')), moves]).toEqual([holdersIn(before), 0]);
  isMute = false;
  await eventually(() => moves > 0);
});

describe('a node whose disk is nearly full', () => {
  let holder: string;
  let spare: string;
  let isFull: boolean;

  const turnFull = () => {
    isFull = true;
    return once(({ nodes }) => nodes.some(({ read_only }: any) => read_only));
  };

  beforeEach(async () => {
    holder = holdersIn(await reshape(1))[0]![0]!;
    spare = cluster.nodes.find((node) => node !== holder)!;
    isFull = false;
    cluster.tap = ({ from, method, request, send }) => {
      if (method === 'prepareReplica') return never();
      return send(method === 'heartbeat' && from === spare ? { ...request, readOnly: isFull } : request);
    };
  });

  it('gets no new shard and no replica, so that writes go on', async () => {
    await turnFull();
    await call('ReshapeCluster', { shards: 2 });
    expect(holdersIn(await once(({ shards }) => shards.length === 2))).toEqual([[holder], [holder]]);
    expect(holdersIn(await settled())).toEqual([[holder], [holder]]);
    await ledger.upsert(names('p', 10));
    expect(ledger.failures).toEqual([]);
  });

  it('gives back the replica that has filled it, and is named as what keeps a drain from ending', async () => {
    await call('DrainNode', { node: holder });
    await reach('indexing');
    await turnFull();
    const undone = await once(({ jobs }) => jobs.every(({ kind }: any) => kind !== 'move-replica'));
    expect(holdersIn(undone)).toEqual([[holder]]);
    expect(undone.rebalancing.obstacle).toContain(`node ${spare} can take no replica`);
    await call('DrainNode', { node: holder, cancel: true });
  });
});
