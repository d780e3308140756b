import { tmpdir } from 'node:os';
import fc from 'fast-check';
import { engineAddon, type NativeRuntime } from './native';
import type { FrameReader } from './packs/frames';
import { NO_NODE, NO_SLOT, type PlacedPoint, PointTable } from './point-table';
import { compareIds } from './ranking';
import { carryOn, collectFrames, readerOf } from './testing/term-corpus';

const NODES = 6;

type Model = Map<string, PlacedPoint>;

let runtime: NativeRuntime;
beforeAll(() => (runtime = new (engineAddon().Runtime)(tmpdir(), 1)));
afterAll(() => runtime.close());
afterEach(() => expect(runtime.stats()).toMatchObject({ mappedBytes: 0, heapBytes: 0 }));

const id = fc.oneof(fc.nat(30).map(String), fc.string({ unit: 'grapheme', minLength: 1, maxLength: 40 }));
const point = fc.record({
  id,
  version: fc.constantFrom(1, 2, 2 ** 53 - 1),
  node: fc.oneof(fc.nat(NODES - 1), fc.constant(NO_NODE)),
  payload: fc.uint8Array({ maxLength: 9 }),
  expiresAtMs: fc.option(fc.nat(20), { nil: undefined }),
});
const edits = fc.array(fc.oneof(point, point, id), { maxLength: 30 });

function write(table: PointTable, model: Model, batch: (PlacedPoint | string)[]) {
  table.write(batch);
  for (const edit of batch) {
    if (typeof edit === 'string') model.delete(edit);
    else model.set(edit.id, edit);
  }
}

function liveSlots(table: PointTable) {
  return Array.from({ length: table.slotCount }, (_, slot) => slot).filter((slot) => table.isLive(slot));
}

function expectSame(table: PointTable, model: Model) {
  const slots = liveSlots(table).sort((a, b) => table.compareIds(a, b));
  const expected = [...model.values()].sort((a, b) => compareIds(a.id, b.id));
  expect(table.size).toBe(model.size);
  expect(
    slots.map((slot) =>
      [table.idAt(slot), table.versionAt(slot), table.nodeAt(slot), ...table.readPayloads([slot])].join(),
    ),
  ).toEqual(expected.map(({ id, version, node, payload }) => [id, version, node, ...payload].join()));
  expect(expected.map(({ id }) => table.slotOf(id))).toEqual(slots);
  for (let node = 0; node < NODES; node++) {
    const listed = [];
    for (let slot = table.firstSlotOf(node); slot !== NO_SLOT; slot = table.slotAfter(slot))
      listed.push(slot);
    expect(listed.sort()).toEqual(slots.filter((slot) => table.nodeAt(slot) === node).sort());
  }
}

async function restored(frames: Buffer[], from = runtime) {
  const table = new PointTable(from);
  await table.restore(readerOf(frames) as FrameReader, NODES);
  return table;
}

function manyPoints(count: number): PlacedPoint[] {
  return Array.from({ length: count }, (_, i) => ({
    id: `p${i}`,
    version: i,
    node: i % NODES,
    payload: Uint8Array.of(i),
  }));
}

describe('a point table', () => {
  it('behaves as a Map through writes, expiry, renumbering and checkpoints', async () => {
    const steps = fc.array(fc.oneof(edits, edits, fc.nat(20), fc.constantFrom('renumber', 'reload')), {
      maxLength: 20,
    });
    const property = fc.asyncProperty(steps, async (steps) => {
      let table = new PointTable(runtime);
      const model: Model = new Map();
      for (const step of steps) {
        if (typeof step === 'object') {
          write(table, model, step);
        } else if (typeof step === 'number') {
          // One at a time, as when each takes long to remove.
          for (let taken = 0; table.earliestExpiryMs <= step; taken = 0)
            table.write(table.takeExpired(step, () => taken++ === 0));
          for (const { id, expiresAtMs = Infinity } of model.values())
            if (expiresAtMs <= step) model.delete(id);
        } else if (step === 'renumber') {
          table.renumber(
            Uint32Array.from({ length: NODES }, (_, node) => (node + 1) % NODES),
            NODES,
          );
          for (const old of model.values())
            if (old.node !== NO_NODE) model.set(old.id, { ...old, node: (old.node + 1) % NODES });
        } else {
          const old = table;
          table = await restored(await collectFrames(old.save(NODES, carryOn)));
          expect(liveSlots(table).map((slot) => old.idAt(slot))).toEqual(
            liveSlots(table).map((slot) => table.idAt(slot)),
          );
          await old.dispose();
        }
        expectSame(table, model);
      }
      await table.dispose();
      expect(table.memoryBytes).toBe(0);
    });
    await fc.assert(property, { seed: 1, numRuns: 60 });
  });

  it('saves an id once, though it is deleted and put back while the table is saved', async () => {
    const [table, model, points] = [new PointTable(runtime), new Map() as Model, manyPoints(5000)];
    write(table, model, points);
    const meanwhile = ['p0', 'p4500', points[0]!];
    const frames: Buffer[] = [];
    for await (const frame of table.save(NODES, carryOn))
      if (frames.push(Buffer.from(frame)) === 2) write(table, model, meanwhile);
    const loaded = await restored(frames);
    // A journal gives only the last state of each id.
    loaded.write(meanwhile.slice(1));
    expectSame(loaded, model);
    await Promise.all([table.dispose(), loaded.dispose()]);
  });

  it('restores payloads one by one if the disk refuses them in one piece', async () => {
    const [table, model] = [new PointTable(runtime), new Map() as Model];
    write(table, model, manyPoints(50));
    const refusing = new Proxy(runtime, {
      get: (target, name: 'storePayloadRun' | 'storePayloads') =>
        name === 'storePayloadRun' ? () => 0 : target[name].bind(target),
    });
    const loaded = await restored(await collectFrames(table.save(NODES, carryOn)), refusing);
    expectSame(loaded, model);
    await Promise.all([table.dispose(), loaded.dispose()]);
  });

  it('keeps its points when large columns move into paged memory and back', async () => {
    const [table, model, points] = [new PointTable(runtime), new Map() as Model, manyPoints(20_000)];
    write(table, model, points.slice(0, 17_000));
    const { memoryBytes } = table;
    table.setPaged(true);
    write(table, model, [...points.slice(17_000), 'p7']);
    expect(table.memoryBytes).toBeLessThan(memoryBytes / 100);
    table.setPaged(false);
    expect(table.memoryBytes).toBeGreaterThan(memoryBytes);
    expect(
      liveSlots(table)
        .map((slot) => table.idAt(slot))
        .join(),
    ).toBe([...model.keys()].join());
    expect(table.readPayloads([table.slotOf('p19999')])).toEqual(Buffer.of(19_999));
    await table.dispose();
  });
});
