import { Call } from '@nearcast/platform';
import type { ShardMachine } from '../replica/shard-machine';
import { COLLECTION } from '../simulation/collection';
import { Bench, catalog, feed, point, upsert } from '../testing/bench';
import { Courier } from './courier';

let bench: Bench;
let term: Call;
beforeAll(async () => (bench = await Bench.open()));
afterAll(() => bench.close());
beforeEach(() => (term = Call.within(30_000)));
afterEach(() => term.cancel());

/** `sent` gets "target id version" for each row that is taken. */
function startCourier(machine: ShardMachine, down: number[] = []) {
  const sent: string[] = [];
  const courier = new Courier(
    {
      outbox: machine.outbox,
      clock: machine.clock,
      rows: machine,
      consistently: (read) => machine.consistently(read),
      onDelivered: () => undefined,
    },
    {
      async deliver(target, rows) {
        await new Promise(setImmediate);
        if (down.includes(target)) throw new Error('it is down');
        sent.push(...rows.map((row) => `${target} ${row.point!.id} ${row.point!.version}`));
      },
      pause: () => new Promise(setImmediate),
    },
    term,
  );
  return {
    sent,
    delivered: (id: string) => courier.delivered(machine.outbox.marksOf(COLLECTION, [id]), term),
  };
}

async function home() {
  const machine = await bench.machine();
  await feed(machine, [catalog(2, [1], [2]), upsert('r1', point('a', 1))]);
  return machine;
}

async function refill(machine: ShardMachine, from: ShardMachine) {
  const snapshot = await from.openSnapshot();
  await machine.installSnapshot(from.appliedIndex, snapshot.chunks);
  await snapshot.close();
}

it('places a new copy before it retires the old', async () => {
  const machine = await home();
  const { sent, delivered } = startCourier(machine);
  await delivered('a');
  await feed(machine, [upsert('r2', point('a', 2))]);
  await delivered('a');
  expect(sent).toEqual(['1 a 1', '2 a 2', '1 a 0']);
});

it('fails the writes that need a shard that is down, and no others', async () => {
  const machine = await home();
  const { sent, delivered } = startCourier(machine, [2]);
  await feed(machine, [upsert('r2', point('a', 2)), upsert('r3', point('b', 1))]);
  await expect(delivered('a')).rejects.toThrow('cannot place copies on shard 2: it is down');
  await delivered('b');
  expect(sent).toContain('1 b 3');
});

it('carries the rows of a snapshot that is installed after its term began', async () => {
  const machine = await bench.machine();
  const { sent, delivered } = startCourier(machine);
  await refill(machine, await home());
  await delivered('a');
  expect(sent).toEqual(['1 a 1']);
});

it('sends nothing that it read while a snapshot was being installed', async () => {
  const [machine, leader] = [await home(), await home()];
  await feed(leader, [upsert('r2', point('b', 0))]);
  const snapshot = await leader.openSnapshot();
  // The rows are switched and the old ones swept, and the machine has yet to load its view of the new.
  const install = machine.state.installSnapshot.bind(machine.state);
  let courier!: ReturnType<typeof startCourier>;
  machine.state.installSnapshot = async (index, chunks) => {
    await install(index, chunks);
    await machine.state.clearOtherGenerations();
    courier = startCourier(machine);
    await expect(courier.delivered('a')).rejects.toThrow('being refilled');
  };
  await machine.installSnapshot(leader.appliedIndex, snapshot.chunks);
  await snapshot.close();
  await machine.outbox.changes.until(() => machine.outbox.size === 0, term);
  expect(courier.sent).toEqual(['1 a 1']);
});
