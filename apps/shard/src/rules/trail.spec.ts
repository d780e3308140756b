import { slotOf, SlotSet } from '@nearcast/placement';
import { Call, isTrailId, OUTDATED_READ, TRAIL_ENTRIES, TRAIL_ID_PREFIX } from '@nearcast/platform';
import { decodeStruct, encodeStruct, NO_BYTES } from '@nearcast/proto';
import type { WriteRequest, WriteTerms } from '@nearcast/proto/internal';
import type { ShardMachine } from '../replica/shard-machine';
import { specAt } from '../simulation/collection';
import { RECORDS } from '../state/layout';
import { Recount } from '../state/recount';
import { sizeWithoutTrail } from '../state/tally';
import { Bench, catalog, feed, point, request } from '../testing/bench';

let bench: Bench;
beforeAll(async () => (bench = await Bench.open()));
afterAll(() => bench.close());

function onTerms(
  requestId: string,
  tenant: string,
  operation: WriteRequest['operation'],
  terms: Partial<WriteTerms>,
) {
  const entry: any = request(requestId, operation, { tenant });
  entry.value.request.terms = { read: [], receipt: NO_BYTES, ...terms };
  return entry;
}

const put = (id: string): WriteRequest['operation'] => ({
  case: 'upsert',
  value: { points: [point(id, 0)] },
});

async function stateOf(machine: ShardMachine, tenant: string) {
  const { layout, specs, tallies, tenants } = machine.view;
  const tally = tallies.get(1)!;
  const recount = new Recount({ reader: bench.store, layout, shard: 0 }, specs.get(1)!, new Call());
  expect(await recount.run(tally)).toEqual(tally);
  const { part, totals } =
    tenant === '' ? { part: RECORDS, totals: tally.records } : await tenants.get({ collection: 1, tenant });
  const rows = await machine.table({ collection: 1, part }).page(TRAIL_ID_PREFIX, { rows: 5000 });
  return {
    ...sizeWithoutTrail(totals),
    rows,
    entries: rows.map(({ stored }) => decodeStruct(stored.payload!)),
  };
}

describe.each(['alice', ''])('for tenant %j', (tenant) => {
  it('keeps the newest entries of the trail, and no more than its bound', async () => {
    const machine = await bench.machine();
    const writes = Array.from({ length: TRAIL_ENTRIES + 150 }, (_, nth) =>
      onTerms(`r${nth}`, tenant, put('a'), { trailEntry: encodeStruct({ nth }) }),
    );
    await feed(machine, [catalog(2, [1], [2]), ...writes]);
    const { points, entries } = await stateOf(machine, tenant);
    expect(points).toBe(1);
    expect(entries).toEqual(writes.map((_, nth) => ({ nth, count: 1 })).slice(128));
  });

  it('keeps no refusal of an outdated read, and repeats the receipt of the attempt that was applied', async () => {
    const machine = await bench.machine();
    const attempt = (version: number, receipt: number) =>
      onTerms('r', tenant, put('a'), {
        read: [{ id: 'a', version }],
        receipt: Buffer.of(receipt),
        trailEntry: encodeStruct({ receipt }),
      });
    const absent = onTerms(
      'd',
      tenant,
      { case: 'delete', value: { ids: ['b'] } },
      { trailEntry: encodeStruct({ a: 1 }) },
    );
    const outcomes = await feed(machine, [
      catalog(2, [1], [2]),
      attempt(7, 1),
      attempt(0, 2),
      attempt(0, 3),
      absent,
    ]);
    const applied = { case: 'done', value: { receipt: Buffer.of(2) } };
    expect(outcomes.slice(1, 4)).toMatchObject([
      { case: 'refused', value: { message: OUTDATED_READ } },
      applied,
      applied,
    ]);
    expect((await stateOf(machine, tenant)).entries).toEqual([{ receipt: 2, count: 1 }]);
  });
});

it("gives the spread tenant's entry an id in the shard's own slots, and no copy", async () => {
  const { name } = specAt(2, { activeEpoch: 2, readEpochs: [2], writeEpochs: [2] }, 1);
  const slot = slotOf(name, 'a');
  const narrow = await bench.machine();
  await feed(narrow, [
    catalog(2, [1], [2], {}, SlotSet.of([slot])),
    onTerms('r', '', put('a'), { trailEntry: encodeStruct({ a: 1 }) }),
  ]);
  const { rows } = await stateOf(narrow, '');
  expect(rows.map(({ id, stored }) => [isTrailId(id), slotOf(name, id), stored.placements])).toEqual([
    [true, slot, []],
  ]);
});

it('reclaims the points of a tenant that had only its trail when the last other one was deleted', async () => {
  const machine = await bench.machine();
  const terms = { trailEntry: encodeStruct({ a: 1 }) };
  const mortal = (ttlSeconds: number): WriteRequest['operation'] => ({
    case: 'upsert',
    value: { points: [{ ...point('a', 0), ttlSeconds }] },
  });
  await feed(machine, [
    catalog(2, [1], [2]),
    onTerms('1', 'alice', mortal(1), terms),
    onTerms('2', 'bob', mortal(1), terms),
    onTerms('3', 'alice', { case: 'delete', value: { ids: ['a'] } }, terms),
    onTerms('4', 'bob', { case: 'deleteTenant', value: {} }, {}),
    onTerms('5', 'alice', mortal(2), terms),
  ]);
  expect((await stateOf(machine, 'alice')).points).toBe(1);
  await feed(machine, [{ timeMs: 3000, kind: { case: 'reclaim', value: { collection: 1, spread: true } } }]);
  expect((await stateOf(machine, 'alice')).points).toBe(0);
});
