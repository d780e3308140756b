import { COLLECTION, DealtCells, targetOf } from '../simulation/collection';
import { SPREAD, spreadPart } from '../state/layout';
import { catalog, point } from '../testing/bench';
import { LoneShard } from '../testing/lone-shard';
import { type Cells, place } from './placement-pass';

const COUNT = 50;
let shard: LoneShard;
let revision = COLLECTION;

beforeAll(async () => {
  shard = await LoneShard.open();
  await shard.upsert(
    SPREAD,
    Array.from({ length: COUNT }, (_, at) => point(`p${at}`, at)),
  );
});
afterAll(() => shard.close());

/** A whole pass under the given write epochs. Every map gives every cell to the lone shard. */
async function pass(epochs: number[]) {
  const { replica, call } = shard;
  await replica.propose(catalog(++revision, [COLLECTION], epochs), call);
  const dealt = new DealtCells(1);
  const seen = { passed: 0, vectors: 0, entries: -replica.machine.appliedIndex };
  const cells: Cells = {
    ownersBy: dealt.ownersBy,
    assign(machine, spec, wanted, vectors) {
      seen.vectors += vectors.length;
      return dealt.assign(machine, spec, wanted, vectors);
    },
  };
  let after = '';
  do {
    const page = await place(replica, cells, { target: targetOf(0, revision), after, pageBytes: 400 }, call);
    seen.passed += page.passed;
    after = page.next;
  } while (after !== '');
  return { ...seen, entries: seen.entries + replica.machine.appliedIndex };
}

it('logs nothing for records whose owner stays, and reads their vectors only for new centroids', async () => {
  await pass([0, 3]);
  await pass([3]);
  const rows = await shard.replica.machine.table(spreadPart(COLLECTION)).page('', { rows: COUNT });
  expect(rows.map(({ stored }) => stored.placements.map(({ epoch }) => epoch))).toEqual(rows.map(() => [3]));

  expect(await pass([3, 5])).toEqual({ passed: COUNT, vectors: 0, entries: 0 });
  expect(await pass([5])).toEqual({ passed: COUNT, vectors: 0, entries: 0 });
  expect(await pass([5, 8])).toEqual({ passed: COUNT, vectors: COUNT, entries: 0 });
});
