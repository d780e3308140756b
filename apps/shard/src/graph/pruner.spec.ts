import { SlotSet } from '@nearcast/placement';
import { Status, StatusError } from '@nearcast/platform';
import type { Edge, ObeyRequest, Point } from '@nearcast/proto/internal';
import { Random } from '@nearcast/raft/simulation';
import { copySlots, handOverSlots } from '../replica/departures';
import { obey } from '../restores/obey';
import { DealtCells, targetOf } from '../simulation/collection';
import { rowsOf } from '../testing/bench';
import { adding, deleting, edge, expectTrueTotals, GraphModel, putting } from '../testing/edges';
import { ShardPair } from '../testing/shard-pair';
import { getBirths } from './births';

const MINUTE_MS = 60_000;
const names = (stem: string, count: number) => Array.from({ length: count }, (_, nth) => `${stem}${nth}`);

let pair: ShardPair;
beforeEach(async () => (pair = await ShardPair.open()));
afterEach(() => pair.close());

/** One step of giving shard 1 all the slots of shard 0. Returns whether there are more. */
async function moveSome(bytes: number): Promise<boolean> {
  const { replica } = pair.shards[0]!;
  const named = { address: targetOf(0).address, move: 1 };
  const transfer = { move: 1, shard: 1, slots: SlotSet.ALL };
  if ((await copySlots(replica, { ...named, transfer, pageBytes: bytes }, pair.call)).more) return true;
  return (await handOverSlots(replica, { ...named, stepBytes: 100 * bytes }, pair.call)).slotsLeft > 0;
}

/** A point on each shard, and an edge from that of shard 0 to the other. */
async function crossing() {
  const [[from], [to]] = [pair.keys('from', 0), pair.keys('secret', 1)];
  await pair.write('', putting(from!, to!));
  await pair.write('', adding(edge(from!, to!, 'first')));
  return { from: from!, to: to!, birth: (await pair.births('', [to!])).get(to!)! };
}

async function deleteHub(tenant: string, degree: number) {
  await pair.write(tenant, putting('hub', 'kept'));
  await pair.write(tenant, adding(...names('L', degree).map((label) => edge('hub', 'kept', '', label))));
  await pair.write(tenant, deleting('hub'));
}

async function expectNoMarks() {
  for (const { machine } of pair.shards.map(({ replica }) => replica))
    expect(await rowsOf(machine, machine.view.layout.loose.range())).toEqual([]);
}

/** Resolves once shard 0 has been told of births that it has yet to hear, with the function that lets it. */
function holdBirths(): Promise<() => void> {
  return new Promise((resolve) => {
    pair.onBirths = ({ ids, target }) => {
      if (ids.length === 0 || target.address.shard === 0) return Promise.resolve();
      pair.onBirths = () => Promise.resolve();
      return new Promise((release) => resolve(release));
    };
  });
}

describe('while slots move', () => {
  it.each([1, 2])('keeps the edges of a model, and in the end no other, for seed %i', async (seed) => {
    const random = new Random(seed);
    const tenants = ['', '', ...pair.keys('t', 0, 2)];
    const models = new Map(
      tenants.map((tenant) => [tenant, new GraphModel(random, names('p', tenant ? 6 : 16))]),
    );
    const write = async () => {
      const tenant = random.pick(tenants);
      await pair.write(tenant, models.get(tenant)!.write());
    };
    const expectEdges = async (kind: 'living' | 'stored') => {
      for (const [tenant, model] of models) expect((await pair.edges(tenant))[kind]).toEqual(model.lines);
    };
    for (let nth = 0; nth < 40; nth++) await write();
    for (let isMoving = true; isMoving;) {
      const passedMs = random.pick([0, 0, 0, 1000, MINUTE_MS]);
      for (const each of [pair, ...models.values()]) each.pass(passedMs);
      for (let nth = 0; nth < 3; nth++) await write();
      [isMoving] = await Promise.all([moveSome(200), random.chance(0.5) && pair.tend()]);
      await expectEdges('living');
    }
    pair.pass(MINUTE_MS);
    for (const model of models.values()) model.pass(MINUTE_MS);
    for (const { replica } of pair.shards) await replica.settle(pair.call);
    await pair.tend();
    await expectEdges('stored');
    await expectNoMarks();
    for (const { replica } of pair.shards) await expectTrueTotals(replica.machine);
  });

  it('settles for a purge what has been copied already', async () => {
    const { to } = await crossing();
    const [tenant] = pair.keys('t', 0);
    await pair.write(tenant!, putting(to, 'kept'));
    await pair.write(tenant!, adding(...names('L', 300).map((label) => edge('kept', to, '', label))));
    const { replica } = pair.shards[0]!;
    const transfer = { move: 1, shard: 1, slots: SlotSet.ALL };
    await copySlots(replica, { address: targetOf(0).address, transfer, pageBytes: 1 << 20 }, pair.call);
    expect(replica.machine.view.slots.departure!.isCopied).toBe(true);
    for (const name of ['', tenant!]) await pair.write(name, deleting(to));
    expect(await pair.hasText('secret')).toBe(true);
    await pair.settle();
    expect(await pair.hasText('secret')).toBe(false);
  });

  it('has the new home look at the edges that it gets, without waiting to ask others', async () => {
    const { to } = await crossing();
    await pair.tend();
    await pair.write('', deleting(to));
    while (await moveSome(1 << 20));
    expect((await pair.edges('')).stored).toHaveLength(1);
    await pair.tend();
    expect(await pair.edges('')).toMatchObject({ stored: [] });
  });

  it('stops logging the id of the last point once it lists edges', async () => {
    const [from, last] = [...pair.keys('a', 0), ...pair.keys('secret', 0)];
    await pair.write('', putting(from!, last!));
    await pair.write('', adding(...names('L', 3).map((label) => edge(from!, from!, '', label))));
    const { machine } = pair.shards[0]!.replica;
    while ((await moveSome(1)) && machine.inventory!.cursor.edge === undefined);
    expect(JSON.stringify(machine.inventory)).not.toContain('secret');
  });

  it('removes an edge whose target was deleted on a shard that has since been retired', async () => {
    const { to } = await crossing();
    await pair.write('', deleting(to));
    const { replica } = pair.shards[1]!;
    const named = { address: targetOf(1).address, move: 1 };
    const transfer = { move: 1, shard: 0, slots: SlotSet.ALL };
    while ((await copySlots(replica, { ...named, transfer, pageBytes: 1 << 20 }, pair.call)).more);
    while ((await handOverSlots(replica, { ...named, stepBytes: 1 << 20 }, pair.call)).slotsLeft > 0);
    pair.topology.shards.pop();
    pair.topology.slotOwners.fill(0);
    await pair.tend();
    expect((await pair.edges('')).stored).toEqual([]);
  });
});

describe('an edge to another shard', () => {
  it('is removed within a minute of its target, also if it was logged after that had gone', async () => {
    const { from, to, birth } = await crossing();
    await pair.tend();
    await pair.write('', deleting(to));
    for (let round = 0; round < 2; round++) {
      await pair.tend();
      expect(await pair.edges('')).toMatchObject({ stored: { length: 1 }, living: [] });
      pair.pass(MINUTE_MS);
      await pair.tend();
      expect(await pair.hasText('secret')).toBe(false);
      await pair.write('', adding({ ...edge(from, to, 'late'), toBirth: birth }));
    }
  });

  it('is not replaced by a late one to an earlier point of that id', async () => {
    const { from, to, birth } = await crossing();
    for (const operation of [deleting(to), putting(to), adding(edge(from, to, 'second'))])
      await pair.write('', operation);
    await pair.write('', adding({ ...edge(from, to, 'late'), toBirth: birth }));
    expect((await pair.edges('')).living).toEqual([`${from} L ${to} second`]);
  });

  it('stays if it is added anew after a pass has found it dead', async () => {
    const { from, to } = await crossing();
    await pair.write('', deleting(to));
    const [held, tended] = [holdBirths(), pair.tend()];
    const release = await held;
    for (const operation of [putting(to), adding(edge(from, to, 'second'))]) await pair.write('', operation);
    release();
    await tended;
    expect((await pair.edges('')).living).toEqual([`${from} L ${to} second`]);
  });

  it('is not named in the log after a purge has settled, by a pass that began before', async () => {
    const { to } = await crossing();
    await pair.write('', deleting(to));
    const [held, tended] = [holdBirths(), pair.tend()];
    const release = await held;
    const { machine } = pair.shards[0]!.replica;
    const settledAt = pair.pruners[0]!.finish(pair.call).then(() => machine.appliedIndex);
    while (await pair.hasText('secret'));
    release();
    await tended;
    expect(await settledAt).toBe(machine.appliedIndex);
  });
});

describe('the passes of one shard', () => {
  it('take turns, so that a short one ends before a long one', async () => {
    const [from, to] = [pair.keys('from', 0)[0]!, pair.keys('to', 1)[0]!];
    await pair.write('', putting(from, to));
    await pair.write('', adding(...names('L', 1100).map((label) => edge(from, to, '', label))));
    await pair.write('', deleting(to));
    const [tenant] = pair.keys('t', 0);
    await deleteHub(tenant!, 300);
    const left: number[] = [];
    pair.onBirths = async ({ ids }) => {
      if (ids.includes(to)) left.push((await pair.edges(tenant!)).stored.length);
    };
    await pair.tend();
    expect(left).toEqual([44, 0, 0]);
    expect((await pair.edges('')).stored).toEqual([]);
  });

  it('go on for other parts while one fails, which is taken up again', async () => {
    const { to } = await crossing();
    await pair.write('', deleting(to));
    const [tenant] = pair.keys('t', 0);
    await deleteHub(tenant!, 300);
    pair.onBirths = ({ ids }) =>
      ids.length === 0
        ? Promise.resolve()
        : Promise.reject(new StatusError(Status.FAILED_PRECONDITION, 'stale'));
    await pair.tend();
    expect([await pair.edges(''), await pair.edges(tenant!)]).toMatchObject([
      { stored: { length: 1 } },
      { stored: [] },
    ]);
    await expect(pair.settle()).rejects.toThrow('stale');
    pair.onBirths = () => Promise.resolve();
    pair.pass(5000);
    await pair.tend();
    expect(await pair.hasText('secret')).toBe(false);
  });
});

describe('a restore of the spread tenant', () => {
  const send = async (shard: number, order: ObeyRequest['order']) => {
    const request = { target: targetOf(shard), restore: 1, order };
    while ((await obey(pair.shards[shard]!.replica, new DealtCells(2), request, pair.call)).more);
  };
  const merge = (shard: number, overwrite: boolean) => send(shard, { case: 'merge', value: { overwrite } });
  const saved = (id: string, version: number): Point => ({
    id,
    version,
    vector: Float32Array.of(0),
    sparse: [],
    remainingMs: 0,
  });

  /** Stages a backup of these births and edges. */
  async function stage(births: Map<string, number>, writes: ReturnType<typeof edge>[]) {
    const all = writes.map((one): Edge => ({
      ...one,
      fromBirth: births.get(one.from)!,
      toBirth: births.get(one.to)!,
    }));
    for (const shard of pair.shards) {
      const points = [...births].filter(([id]) => pair.homeOf(id) === shard).map((one) => saved(...one));
      const edges = all.filter(({ from }) => pair.homeOf(from) === shard);
      await send(shard.id, { case: 'stage', value: { pieces: [{ tenant: '', points, edges }] } });
    }
  }

  it('keeps a restored edge whose target another shard has yet to bring back', async () => {
    const { from, to } = await crossing();
    const births = await pair.births('', [from, to]);
    await pair.write('', deleting(to));
    const [held, tended] = [holdBirths(), pair.tend()];
    const release = await held;
    await stage(births, [edge(from, to, 'saved')]);
    await merge(0, true);
    const asked = { target: targetOf(1), ids: [to] };
    expect(await getBirths(pair.shards[1]!.replica, asked, pair.call)).toMatchObject({ ids: [] });
    release();
    await tended;
    await pair.tend();
    await merge(1, true);
    // The pass that was under way is older than the restore's mark, and so leaves it to the next.
    for (let pass = 0; pass < 2; pass++) await pair.tend();
    expect((await pair.edges('')).living).toEqual([`${from} L ${to} saved`]);
    await expectNoMarks();
  });

  it('lets an edge be added again to a point whose birth it has lowered', async () => {
    const { from, to } = await crossing();
    const births = await pair.births('', [from, to]);
    for (const operation of [deleting(to), putting(to)]) await pair.write('', operation);
    await stage(births, []);
    await merge(0, true);
    await pair.tend();
    await pair.write('', adding(edge(from, to, 'during')));
    await merge(1, true);
    await pair.write('', adding(edge(from, to, 'after')));
    expect((await pair.edges('')).living).toEqual([`${from} L ${to} after`]);
  });

  it('without overwrite, keeps what clients add meanwhile, and nothing of points that were deleted', async () => {
    const ids = [...pair.keys('p', 0, 1100), ...pair.keys('q', 1)];
    const [p, reborn, q] = [ids[0]!, ids[1]!, ids.at(-1)!];
    await pair.write('', putting(...ids));
    const births = await pair.births('', [p, reborn, q]);
    for (const operation of [
      deleting(reborn),
      putting(reborn),
      adding(edge(reborn, q, 'newer'), edge(p, q, 'newer')),
      deleting(...ids),
    ])
      await pair.write('', operation);
    expect((await pair.edges('')).stored).toHaveLength(2);
    await stage(births, [edge(reborn, q, 'saved')]);
    await pair.write('', putting('x', 'y'));
    await pair.write('', adding(edge('x', 'y', 'meanwhile')));
    for (const shard of [0, 1]) await merge(shard, false);
    expect((await pair.edges('')).living).toEqual([`${reborn} L ${q} saved`, 'x L y meanwhile']);
  });
});
