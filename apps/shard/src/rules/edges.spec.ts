import { Random } from '@nearcast/raft/simulation';
import type { ShardMachine } from '../replica/shard-machine';
import { Bench, catalog, feed, type Kind, request, rowsOf } from '../testing/bench';
import {
  adding,
  deleting,
  edge,
  edgeRows,
  expectTrueTotals,
  GraphModel,
  lineOf,
  type Operation,
  putting,
} from '../testing/edges';

let bench: Bench;
beforeAll(async () => (bench = await Bench.open()));
afterAll(() => bench.close());

let requests = 0;
const entry = (tenant: string, operation: Operation) => request(`r${requests++}`, operation, { tenant });
const names = (count: number) => Array.from({ length: count }, (_, nth) => `p${nth}`);
const marks = (machine: ShardMachine) => rowsOf(machine, machine.view.layout.loose.range());

async function machineWith(tenant: string, ...operations: Operation[]) {
  const machine = await bench.machine();
  await feed(machine, [catalog(1)]);
  for (const operation of operations) await feed(machine, [entry(tenant, operation)]);
  return machine;
}

it.each([1, 2])(
  'keeps the edges of a model in equal rows, however the log is cut, for seed %i',
  async (seed) => {
    const random = new Random(seed);
    const models = new Map(['', 'a'].map((tenant) => [tenant, new GraphModel(random, names(10))]));
    const reclaim: Kind = { case: 'reclaim', value: { collection: 1, spread: true } };
    const log = [{ timeMs: 0, kind: catalog(1) }];
    let timeMs = 0;
    while (log.length < 150) {
      const [tenant, model] = random.pick([...models]);
      log.push({ timeMs, kind: random.chance(0.05) ? reclaim : entry(tenant, model.write()) });
      if (!random.chance(0.1)) continue;
      timeMs += 1000;
      for (const each of models.values()) each.pass(1000);
    }
    log.push({ timeMs, kind: reclaim });

    const [whole, cut, refilled] = [await bench.machine(), await bench.machine(), await bench.machine()];
    await feed(whole, log);
    while (cut.appliedIndex < log.length) {
      await feed(cut, log.slice(cut.appliedIndex, cut.appliedIndex + random.integer(1, 5)));
      await cut.sweepAll();
      if (refilled.appliedIndex > 0 || cut.appliedIndex < log.length / 2) continue;
      const snapshot = await cut.openSnapshot();
      await refilled.installSnapshot(cut.appliedIndex, snapshot.chunks);
      await snapshot.close();
    }
    await feed(refilled, log.slice(refilled.appliedIndex));
    for (const machine of [whole, refilled]) {
      await machine.sweepAll();
      expect(await rowsOf(machine)).toEqual(await rowsOf(cut));
    }
    for (const [tenant, model] of models)
      expect((await edgeRows(whole, tenant)).map(lineOf).sort()).toEqual(model.lines);
    await expectTrueTotals(whole);
  },
);

describe.each(['', 'a'])('an entry that deletes points of tenant "%s"', (tenant) => {
  const hub = (degree: number) =>
    machineWith(
      tenant,
      putting('hub', ...names(degree)),
      adding(...names(degree).flatMap((id) => [edge('hub', id), edge(id, 'hub')])),
      deleting('hub'),
    );

  it('removes up to 256 edges each way, and marks the part if there may be more', async () => {
    const [small, large] = [await hub(255), await hub(300)];
    expect([await edgeRows(small, tenant), await marks(small)]).toEqual([[], []]);
    expect([await edgeRows(large, tenant), await marks(large)]).toMatchObject([
      { length: 88 },
      { length: 1 },
    ]);
    await expectTrueTotals(large);
  });
});

it('stops removing the edges of deleted points once it has read 16 MiB', async () => {
  const note = 'x'.repeat(60_000);
  const heavy = names(4).flatMap((id) => names(100).map((label) => edge('kept', id, note, label)));
  const machine = await machineWith(
    'a',
    putting('kept', ...names(4)),
    adding(...heavy),
    deleting(...names(4)),
  );
  expect([await edgeRows(machine, 'a'), await marks(machine)]).toMatchObject([{ length: 84 }, { length: 1 }]);
});

it.each([
  ['has lost its row by source', 'sourceKey', false],
  ['has lost its row by target', 'targetKey', false],
  ['has other births by source', 'sourceKey', true],
  ['has other births by target', 'targetKey', true],
] as const)('counts other totals where an edge %s', async (_, keyOf, isReplaced) => {
  for (const [tenant, part] of [
    ['', 1],
    ['a', 2],
  ] as const) {
    const machine = await machineWith(tenant, putting('p', 'q'), adding(edge('p', 'q'), edge('q', 'p')));
    await expectTrueTotals(machine);
    const table = machine.edges({ collection: 1, part });
    const other = await bench.store.get(table[keyOf](edge('q', 'p')));
    await bench.store.write([{ key: table[keyOf](edge('p', 'q')), value: isReplaced ? other : undefined }]);
    await expect(expectTrueTotals(machine)).rejects.toThrow('checksum');
  }
});
