import { REQUEST_LIFETIME_MS, Status } from '@nearcast/platform';
import { decodeStruct, type JsonObject, NO_BYTES } from '@nearcast/proto';
import { Random } from '@nearcast/raft/simulation';
import type { ShardMachine } from '../replica/shard-machine';
import { COLLECTION, targetOf } from '../simulation/collection';
import { spreadPart } from '../state/layout';
import { Bench, catalog, feed, type Kind, point, request, rowsOf, upsert } from '../testing/bench';

const IDS = ['a', 'b', 'c', 'd', 'é\0'];
const TIDY: Kind = { case: 'tidy', value: { delivered: [] } };
const done = (versions: number[], deleted = 0) => ({ case: 'done', value: { versions, deleted } });
const refused = (code: Status) => ({ case: 'refused', value: { code, message: expect.any(String) } });
const many = (count: number, value: number) => Array.from({ length: count }, (_, i) => point(`p${i}`, value));

let bench: Bench;
beforeAll(async () => (bench = await Bench.open()));
afterAll(() => bench.close());

async function withCollection(epochs = [0]) {
  const machine = await bench.machine();
  await feed(machine, [catalog(2, [1], epochs)]);
  return machine;
}

/** Makes up writes, and says what each must come to. */
class Model {
  points = new Map<string, { version: number; value: number; payload: JsonObject }>();
  private lastVersion = 0;

  constructor(private readonly random: Random) {}

  next(requestId: string): [Kind, unknown] {
    const { random } = this;
    const ids = Array.from({ length: random.integer(1, 3) }, () => random.pick(IDS));
    const dice = random.next();
    if (dice > 0.2) return this.put(requestId, dice < 0.65 ? 'upsert' : 'update', ids);
    const deleted = ids.filter((id) => this.points.delete(id)).length;
    return [request(requestId, { case: 'delete', value: { ids } }), done([], deleted)];
  }

  private put(requestId: string, mode: 'upsert' | 'update', ids: string[]): [Kind, unknown] {
    const { random } = this;
    const after = new Map(this.points);
    let refusal: Status | undefined;
    const points = ids.map((id, i) => {
      const present = after.get(id);
      const value = mode === 'upsert' || random.chance(0.5) ? random.integer(0, 2) : undefined;
      const payload = { [random.pick(['x', 'y'])]: requestId };
      const ifVersion = random.chance(0.25) ? random.pick([present?.version ?? 0, 0, 1]) : undefined;
      if (ifVersion !== undefined && ifVersion !== (present?.version ?? 0)) refusal ??= Status.ABORTED;
      if (mode === 'update' && present === undefined) refusal ??= Status.NOT_FOUND;
      after.set(id, {
        version: this.lastVersion + i + 1,
        value: value ?? present?.value ?? NaN,
        payload: mode === 'upsert' ? payload : { ...present?.payload, ...payload },
      });
      return point(id, value, payload, ifVersion);
    });
    const kind = request(requestId, { case: mode, value: { points } });
    if (refusal !== undefined) return [kind, refused(refusal)];
    this.points = after;
    return [kind, done(ids.map(() => ++this.lastVersion))];
  }
}

async function pointsOf(machine: ShardMachine) {
  const points: Model['points'] = new Map();
  for await (const piece of machine.table(spreadPart(COLLECTION)).existing(IDS)) {
    for (const { id, stored, vector } of piece) {
      const payload = decodeStruct(stored.payload ?? NO_BYTES);
      points.set(id, { version: stored.version, value: vector[0]!, payload });
    }
  }
  return points;
}

it.each([1, 2, 3, 4])('agrees with a Map however the log is cut into batches, for seed %i', async (seed) => {
  const random = new Random(seed);
  const model = new Model(random);
  const log: [Kind, unknown][] = [];
  const pass: Kind = { case: 'place', value: { target: targetOf(0), ids: IDS, assignments: [] } };
  for (let i = 0; i < 60; i++) {
    const writes = log.filter(([kind]) => kind.case === 'write');
    log.push(i > 0 && random.chance(0.15) ? random.pick(writes) : model.next(`r${i}`));
    if (i === 30) log.push([catalog(3, [1], [2]), done([])], [pass, done([])]);
    if (i % 20 === 19)
      log.push([{ case: 'tidy', value: { delivered: [{ shard: 1, sequence: i >> 1 }] } }, done([])]);
  }

  const results = await Promise.all(
    [1, 7, 1000].map(async (longest) => {
      const machine = await withCollection([0, 2]);
      for (const rest = [...log]; rest.length > 0;) {
        const run = rest.splice(0, longest > log.length ? longest : random.integer(1, longest));
        expect(
          await feed(
            machine,
            run.map(([kind]) => kind),
          ),
        ).toEqual(run.map(([, outcome]) => outcome));
      }
      expect(await pointsOf(machine)).toEqual(model.points);
      const copies = [...model.points.values()].filter(({ value }) => value === 0).length;
      expect(machine.view.tallies.get(1)).toMatchObject({ records: { points: model.points.size }, copies });
      return rowsOf(machine);
    }),
  );
  expect(results[1]).toEqual(results[0]);
  expect(results[2]).toEqual(results[0]);
});

it('keeps the result of a request for ten minutes, and no longer', async () => {
  const machine = await withCollection();
  const write = upsert('r', point('a', 1));
  const other = request('r', { case: 'deleteAll', value: {} }, { fingerprint: Uint8Array.of(1) });
  const [first, , repeated, reused] = await feed(machine, [
    { timeMs: 5, kind: write },
    { timeMs: 5 + REQUEST_LIFETIME_MS, kind: TIDY },
    write,
    other,
  ]);
  expect([first, repeated, reused]).toEqual([done([1]), done([1]), refused(Status.INVALID_ARGUMENT)]);

  await feed(machine, [{ timeMs: 6 + REQUEST_LIFETIME_MS, kind: TIDY }]);
  const { requests, requestAges } = machine.view.layout;
  expect([await rowsOf(machine, requests.range()), await rowsOf(machine, requestAges.range())]).toEqual([
    [],
    [],
  ]);
  expect(await feed(machine, [write])).toEqual([done([2])]);
});

it('never repeats a version, after a deletion and a restart', async () => {
  const before = await bench.machine(1000);
  await feed(before, [
    catalog(1),
    upsert('r1', point('a', 1)),
    request('r2', { case: 'delete', value: { ids: ['a'] } }),
  ]);
  expect(await feed(await bench.machine(1000), [upsert('r3', point('a', 1))])).toEqual([done([2])]);
});

it('deletes in steps only the points that are as the leader saw them, and counts each once', async () => {
  const machine = await withCollection();
  const step = (ids: string[], versions: number[], last: boolean) =>
    request('clear', { case: 'deleteAll', value: {} }, { step: { ids, versions, last } });
  const [, , ...steps] = await feed(machine, [
    upsert('r1', ...many(3, 0)),
    upsert('r2', point('p2', 0)),
    step(['p0'], [1], false),
    step(['p0', 'p1', 'p2'], [1, 2, 3], true),
    step(['p2'], [4], true),
    upsert('r3', point('p0', 0)),
    step(['p0'], [5], true),
  ]);
  expect(steps).toEqual([{ case: 'stepped' }, { case: 'again' }, done([], 3), done([5]), done([], 3)]);
  expect(machine.view.tallies.get(1)).toMatchObject({ records: { points: 1 } });
});

it('asks again for a write that was placed by outdated epochs', async () => {
  const machine = await withCollection([2, 9]);
  expect(await feed(machine, [upsert('r', point('a', 1))])).toEqual([{ case: 'again' }]);
  expect(await pointsOf(machine)).toEqual(new Map());
});

it('sweeps a dropped collection, and leaves the others', async () => {
  const machine = await bench.machine();
  const writes = [1, 2].map((collection) =>
    request('r', { case: 'upsert', value: { points: [point('a', 1)] } }, { collection }),
  );
  await feed(machine, [catalog(2, [1, 2]), ...writes]);
  const { layout } = machine.view;
  const kept = await rowsOf(machine, layout.contents(1).range());
  expect(await feed(machine, [catalog(3, [1]), writes[1]!])).toEqual([done([]), { case: 'again' }]);
  await machine.sweep();
  for (const range of [layout.contents(2).range(), layout.journals.range(2), layout.dropped.range()]) {
    expect(await rowsOf(machine, range)).toEqual([]);
  }
  expect(kept).toHaveLength(2);
  expect(await rowsOf(machine, layout.contents(1).range())).toEqual(kept);
});

it('remembers the outbox rows that a removal has yet to reach, for the next leader', async () => {
  const machine = await withCollection([2]);
  const tidy: Kind = { case: 'tidy', value: { delivered: [{ shard: 1, sequence: 2100 }] } };
  expect((await feed(machine, [upsert('r', ...many(2100, 1)), tidy]))[1]).toEqual({ case: 'again' });
  expect(await rowsOf(machine, machine.view.layout.outbox.range())).toHaveLength(52);
  expect(machine.outbox.size).toBe(52);
});

it('refuses an update that names more stored bytes than the limit, and changes nothing', async () => {
  const machine = await withCollection();
  await feed(machine, [upsert('r1', point('a', 1, { text: 'x'.repeat(1_000_000) }))]);
  const before = await rowsOf(machine, machine.view.layout.contents(1).range());
  const points = Array.from({ length: 300 }, (_, n) => point('a', undefined, { n }));
  expect(await feed(machine, [request('r2', { case: 'update', value: { points } })])).toEqual([
    {
      case: 'refused',
      value: { code: Status.INVALID_ARGUMENT, message: expect.stringContaining('256 MiB') },
    },
  ]);
  expect(await rowsOf(machine, machine.view.layout.contents(1).range())).toEqual(before);
});
