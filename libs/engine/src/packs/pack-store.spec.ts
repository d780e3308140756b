import { mkdtemp, readdir, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { Store } from '@nearcast/store';
import { until } from '../testing/rig';
import type { EngineEvent, PartitionKey } from '../types';
import type { BlockFacts } from './block';
import { BlockWriter, type Draft } from './block-writer';
import { OffsetTable } from './offset-table';
import { PackFolder } from './pack-folder';
import { PackStore } from './pack-store';

const FACTS: BlockFacts = {
  logIndex: 2 ** 40,
  latestLogIndex: 2 ** 40 + 1,
  points: 3,
  memoryBytes: 4,
  earliestExpiryMs: 1_800_000_000_000,
  settingsDigest: 2 ** 32 - 1,
  hasAttributes: true,
  hasDeadVectors: false,
  isUnfinished: true,
};
const carryOn = () => undefined;

let root: string;
let store: Store;
let packs: PackStore;
let events: EngineEvent[];

const keyOf = (part: number): PartitionKey => ({ shard: 1, collection: 2, part });

async function open() {
  packs = await PackStore.open(root, store, (event) => events.push(event));
}

/** A block of one frame, which is written once `gate` opens. */
function draftOf(part: number, frame: Buffer, gate?: Promise<void>): Draft {
  async function* frames() {
    await gate;
    yield frame;
  }
  const describe = () => ({ facts: FACTS, state: { unindexed: part } });
  return { key: keyOf(part), expectedBytes: frame.length, frames: frames(), describe, check: carryOn };
}

function gateOf() {
  let open!: () => void;
  return { opened: new Promise<void>((resolve) => (open = resolve)), open: () => open() };
}

async function read(part: number) {
  const block = await packs.find(keyOf(part));
  return block && (await packs.read(keyOf(part), block, carryOn, (frames) => frames.next())).toString();
}

beforeEach(async () => {
  root = await mkdtemp(join(tmpdir(), 'nearcast-packs-'));
  store = await Store.open(join(root, 'state'), { format: { name: 'test', version: 1 } });
  events = [];
  await open();
});

afterEach(async () => {
  await packs.close();
  await store.close();
  await rm(root, { recursive: true });
  expect(events.filter(({ type }) => type === 'vacuumFailed')).toEqual([]);
});

describe('the pack store', () => {
  it('writes small blocks, reads, drops and vacuums while a large block is being written', async () => {
    const gate = gateOf();
    const large = packs.write({ ...draftOf(0, Buffer.from('large'), gate.opened), expectedBytes: 2 ** 30 });
    await packs.write(draftOf(1, Buffer.from('small')));
    expect(await read(1)).toBe('small');
    await packs.drop(keyOf(1));
    expect(await read(1)).toBeUndefined();
    await until(() => events.length > 0);
    gate.open();
    expect(await large).toMatchObject(FACTS);
    expect(await packs.find(keyOf(0))).toEqual(await large);
  });

  it('does not enter a block whose partition was dropped while it was written', async () => {
    const gate = gateOf();
    const check = jest.fn();
    const writing = packs.write({ ...draftOf(0, Buffer.from('late'), gate.opened), check });
    check.mockImplementation(() => {
      throw new Error('dropped');
    });
    await packs.drop({ shard: 1 });
    gate.open();
    await expect(writing).rejects.toThrow('dropped');
    expect(await read(0)).toBeUndefined();
  });

  it('writes nothing to drop a partition that has no block', async () => {
    const write = jest.spyOn(store, 'write');
    await packs.drop(keyOf(7));
    expect(write).not.toHaveBeenCalled();
  });

  it('counts garbage across restarts', async () => {
    await packs.write(draftOf(0, Buffer.from('kept')));
    for (let round = 0; round < 3; round++) {
      await packs.write(draftOf(1, Buffer.alloc(400_000)));
      const before = packs.stats();
      await packs.close();
      await open();
      expect(packs.stats()).toEqual(before);
    }
    expect(packs.stats().packGarbageBytes).toBeGreaterThan(800_000);
    await packs.write(draftOf(1, Buffer.from('new')));
    await until(() => packs.stats().packBytes < 1000);
    expect([await read(0), await read(1)]).toEqual(['kept', 'new']);
  });

  it('lets writes and drops win over a vacuum that is moving their blocks', async () => {
    const parts = Array.from({ length: 60 }, (_, part) => part);
    await Promise.all(parts.map((part) => packs.write(draftOf(part, Buffer.from(`old ${part}`)))));
    const found = (await packs.find(keyOf(2)))!;
    await packs.drop(keyOf(0));
    await Promise.all([
      packs.removeGarbage(),
      ...parts.map(async (part) => {
        if (part % 3 === 0) await packs.drop(keyOf(part));
        if (part % 3 === 1) await packs.write(draftOf(part, Buffer.from(`new ${part}`)));
      }),
    ]);
    expect(await Promise.all(parts.map(read))).toEqual(
      parts.map((part) => [undefined, `new ${part}`, `old ${part}`][part % 3]),
    );
    const states = [];
    for await (const { state } of packs.table.states({ shard: 1 })) states.push(state.unindexed);
    expect(states).toEqual(parts.filter((part) => part % 3 > 0));
    expect(packs.hasFile(found.file)).toBe(false);
    expect((await packs.read(keyOf(2), found, carryOn, (frames) => frames.next())).toString()).toBe('old 2');
  });

  it('merges small files', async () => {
    await packs.close();
    const [table, folder, gate] = [await OffsetTable.open(store), await PackFolder.open(root, 0), gateOf()];
    const parts = Array.from({ length: 25 }, (_, part) => part);
    const writes = parts.map((part) =>
      new BlockWriter(folder, table, carryOn).write(draftOf(part, Buffer.from(`${part}`), gate.opened)),
    );
    await until(() => folder.all().length === parts.length);
    gate.open();
    await Promise.all(writes);
    await folder.close();

    await open();
    await until(async () => (await readdir(root)).filter((name) => name.endsWith('.pack')).length <= 12);
    expect(await Promise.all(parts.map(read))).toEqual(parts.map(String));
  });
});
