import { open, readdir, readFile, readlink, truncate } from 'node:fs/promises';
import fc from 'fast-check';
import { isBitMetric } from './bits';
import { UnusableBlockError } from './errors';
import { IndexRig } from './testing/index-rig';
import { BALANCED, EXACT } from './testing/rig';
import { Generator, naiveDistance } from './testing/vectors';
import type { IndexSettings } from './types';

const random = new Generator();
const onLinux = process.platform === 'linux' ? it : it.skip;

afterEach(IndexRig.closeAll);

function vectorsFor({ settings: { metric, dimension } }: IndexRig, count: number): Float32Array[] {
  const draw = isBitMetric(metric) ? () => Number(random.uniform() > 0.5) : () => random.uniform() - 0.5;
  return Array.from({ length: count }, () => new Float32Array(dimension).map(draw));
}

async function filledRig(settings: Partial<IndexSettings>, count: number) {
  const rig = await IndexRig.open(settings);
  const vectors = vectorsFor(rig, count);
  rig.add(vectors);
  await rig.rebuild();
  return { rig, vectors };
}

function expectToHold({ index, nodes }: IndexRig, vectors: Float32Array[]): void {
  const held = Buffer.from(index.readVectors(Uint32Array.from(nodes)).buffer);
  expect(held.equals(Buffer.concat(vectors.map((vector) => Buffer.from(vector.buffer))))).toBe(true);
}

describe('a restored index', () => {
  it.each<[Partial<IndexSettings>, number]>([
    [{}, 0],
    [{ dimension: 3 }, 1],
    [{ metric: 'dot' }, 2100],
    [{ quantization: 'float32', metric: 'cosine' }, 300],
    [{ type: 'flat', quantization: 'rabitq', dimension: 33 }, 300],
    [{ type: 'flat', metric: 'jaccard', quantization: 'binary', dimension: 70 }, 300],
    [{ type: 'ivf' }, 2100],
    [{ type: 'ivf', metric: 'hamming', quantization: 'binary', dimension: 70 }, 2100],
  ])('answers as the saved one did, and knows its vectors again: %j, %i vectors', async (settings, count) => {
    const { rig, vectors } = await filledRig(settings, count);
    const later = vectorsFor(rig, count >> 3);
    rig.add(later);
    await rig.link();
    const queries = vectorsFor(rig, 10);
    const answers = () =>
      [EXACT, BALANCED, { kind: 'ef', ef: 3 } as const].map((effort) =>
        queries.map((vector) => rig.search({ vector, k: 5, effort })),
      );
    const before = answers();

    await rig.restore(await rig.save());
    expect(answers()).toEqual(before);
    expectToHold(rig, [...vectors, ...later]);
    expect(rig.context.runtime.stats().mappedBytes).toBe(0);
    expect(Array.from(rig.index.add([...vectors, ...later]))).toEqual(rig.nodes);
  });

  it('that is large has listed its vectors before the first write', async () => {
    const rig = await IndexRig.open({ type: 'flat', dimension: 1 });
    const values = new Float32Array(1 << 17).map((_, i) => i);
    rig.add(Array.from(values, (_, i) => values.subarray(i, i + 1)));
    await rig.restore(await rig.save());
    const { memoryBytes } = rig.index;
    expect(Array.from(rig.index.add([Float32Array.of(99_999)]))).toEqual([99_999]);
    expect(rig.index.memoryBytes - memoryBytes).toBeLessThan(values.length);
  });

  it('counts as memory only what it does not read from the pack', async () => {
    const [count, dimension] = [2100, 512];
    const { rig } = await filledRig({ type: 'flat', dimension }, count);
    const bytesPerVector = async (change: Partial<IndexSettings>): Promise<number> => {
      await rig.rebuild(change);
      await rig.restore(await rig.save());
      return rig.index.nodes.memoryBytes() / count;
    };
    const float32 = await bytesPerVector({ quantization: 'float32' });
    expect(rig.index.mappedPack).toBeUndefined();
    expect(float32).toBeGreaterThan(4 * dimension);
    expect(await bytesPerVector({ quantization: 'int8' })).toBeGreaterThan(dimension);
    expect(rig.index.nodes.memoryBytes() / count).toBeLessThan(float32 / 3.5);
    expect(await bytesPerVector({ quantization: 'binary' })).toBeLessThan(float32 / 20);
    expect(await bytesPerVector({ quantization: 'int8', type: 'ivf' })).toBeLessThan(3);
  });

  onLinux('shares one mapping with all others of its file', async () => {
    const { rig } = await filledRig({}, 3);
    const indexes = [];
    for (let i = 0; i < 50; i++) indexes.push(await rig.read(await rig.save()));
    const path = rig.pathOf(await rig.save());
    expect((await readFile('/proc/self/maps', 'utf8')).split(path)).toHaveLength(2);
    for (const index of indexes) await index.nodes.dispose();
  });
});

describe('a damaged block', () => {
  it('is refused whichever byte is changed, but for padding', async () => {
    const { rig, vectors } = await filledRig({ type: 'flat' }, 260);
    const block = await rig.save();
    const bytes = await readFile(rig.pathOf(block));
    const file = await open(rig.pathOf(block), 'r+');
    const accepted: number[] = [];
    for (let offset = block.offset; offset < bytes.length; offset += 97) {
      await file.write(Buffer.of(bytes[offset]! ^ 4), 0, 1, offset);
      try {
        await rig.restore(block);
        accepted.push(bytes[offset]!);
        expectToHold(rig, vectors);
      } catch (error) {
        expect(error).toBeInstanceOf(UnusableBlockError);
      }
      await file.write(bytes, offset, 1, offset);
    }
    await file.close();
    expect(accepted.filter((byte) => byte !== 0)).toEqual([]);
    expect(accepted.length).toBeLessThanOrEqual(4);
  });

  it('is refused if its file was cut short while open, and the file takes no more', async () => {
    const { rig } = await filledRig({}, 300);
    const block = await rig.save();
    await truncate(rig.pathOf(block), 5000);
    await expect(rig.read(block)).rejects.toThrow('is cut short');
    expect(block.file.isSound).toBe(false);
  });

  it.each(['hnsw', 'ivf'] as const)(
    'does not kill the process while a %s index reads from it',
    async (type) => {
      const { rig, vectors } = await filledRig({ type }, 2100);
      const block = await rig.save();
      await rig.restore(block);
      expect(rig.index.isDamaged).toBe(false);
      await truncate(rig.pathOf(block), 0);
      rig.search({ vector: vectors[0]!, k: 10, effort: BALANCED });
      expect([rig.index.isDamaged, block.file.isSound]).toEqual([true, false]);

      // Neither a copy nor a checkpoint may pass the zeros off as data.
      await rig.rebuild({ type: 'flat', quantization: 'float32' });
      await rig.newFile();
      await expect(rig.save()).rejects.toThrow('is damaged');
    },
  );
});

describe('remapping', () => {
  it.each(['flat', 'ivf'] as const)(
    'frees the scratch space of a %s index, and follows a move',
    async (type) => {
      const { rig, vectors } = await filledRig({ type, dimension: 64 }, 2100);
      const block = await rig.save();
      const later = vectorsFor(rig, 7);
      rig.add(later);
      expect(await rig.remap(block)).toBe(true);
      expect(rig.context.runtime.stats().mappedBytes).toBe(7 * 64 * 4);
      expect(rig.index.mappedPack).toBe(1);

      const file = await rig.newFile();
      await file.append(new Uint8Array(3 * 64));
      const moved = { ...block, file, offset: file.size };
      await file.append(await block.file.read(block.offset, block.bytes));
      await rig.remap(moved);
      await truncate(rig.pathOf(block), 0);
      expectToHold(rig, [...vectors, ...later]);
      expect([rig.index.mappedPack, rig.index.isDamaged]).toEqual([2, false]);

      await rig.rebuild();
      expect(await rig.remap(moved)).toBe(false);
      expect(rig.index.mappedPack).toBe(2);
    },
  );

  it('keeps every vector through any order of writes, rebuilds, checkpoints and loads', async () => {
    const step = fc.oneof(
      fc.record({ add: fc.integer({ min: 1, max: 400 }) }),
      fc.record({ killOneIn: fc.integer({ min: 1, max: 5 }) }),
      fc.record({
        type: fc.constantFrom('flat' as const, 'ivf' as const),
        quantization: fc.constantFrom('int8' as const, 'float32' as const, 'binary' as const),
      }),
      fc.constantFrom('save' as const, 'remap' as const, 'load' as const),
    );
    const pool = random.vectors(1500, 16);
    const property = fc.asyncProperty(fc.array(step, { minLength: 8, maxLength: 16 }), async (steps) => {
      const rig = await IndexRig.open({ type: 'flat' });
      const picks = new Generator(steps.length);
      let vectors: Float32Array[] = [];
      let block = await rig.save();
      for (const next of steps) {
        if (next === 'remap') {
          await rig.remap(block);
        } else if (typeof next === 'string') {
          await rig.newFile();
          block = await rig.save();
          if (next === 'load') {
            await rig.restore(block);
            const used = new Set(rig.nodes);
            for (let node = 0; node < rig.index.nodes.size(); node++)
              if (!used.has(node)) rig.index.nodes.kill(node);
          }
        } else if ('add' in next) {
          const added = Array.from({ length: next.add }, () => pool[Math.floor(picks.uniform() * 1500)]!);
          rig.add(added);
          vectors.push(...added);
        } else if ('killOneIn' in next) {
          const survives = (node: number): boolean => node % next.killOneIn !== 0;
          for (const node of rig.nodes) if (!survives(node)) rig.index.nodes.kill(node);
          vectors = vectors.filter((_, i) => survives(rig.nodes[i]!));
          rig.nodes = rig.nodes.filter(survives);
        } else {
          await rig.rebuild(next);
        }
        expectToHold(rig, vectors);
        expect(rig.index.nodes.liveCount()).toBe(new Set(vectors).size);
        const [nearest] = rig.search({ vector: pool[0]!, k: 1, effort: EXACT });
        const distances = vectors.map((vector) => naiveDistance('euclidean', pool[0]!, vector));
        expect(nearest?.key ?? Infinity).toBeCloseTo(Math.min(...distances), 4);
      }
      for (const node of rig.nodes) rig.index.nodes.kill(node);
      await rig.rebuild();
      expect(rig.context.runtime.stats()).toMatchObject({ mappedBytes: 0, heapBytes: 0 });
    });
    await fc.assert(property, { seed: 1, numRuns: 20 });
  });
});

describe('scratch space', () => {
  async function scratchHolds({ context }: IndexRig, bytes: Uint8Array): Promise<boolean> {
    for (const name of await readdir('/proc/self/fd')) {
      const path = `/proc/self/fd/${name}`;
      const target = await readlink(path).catch(() => '');
      if (target.startsWith(context.scratchFolder) && (await readFile(path)).includes(Buffer.from(bytes)))
        return true;
    }
    return false;
  }

  onLinux('keeps no freed vector, payload or page once it is scrubbed', async () => {
    const { rig, vectors } = await filledRig({}, 5);
    const { runtime } = rig.context;
    const [kept, freed] = [Buffer.from('a payload that stays'), Buffer.from('a payload that goes')];
    const [, address] = runtime.storePayloads([kept, freed, kept]);
    const paged = runtime.allocatePaged(100_000);
    const written = Buffer.from('an id in paged memory');
    new Uint8Array(paged).set(written, 99_000);
    const secrets = [new Uint8Array(vectors[2]!.buffer), freed, written];
    // One at a time, or each would list the descriptors that the others open and close.
    const found = async () => {
      const answers = [];
      for (const bytes of [...secrets, kept]) answers.push(await scratchHolds(rig, bytes));
      return answers;
    };
    expect(await found()).toEqual([true, true, true, true]);

    rig.index.nodes.kill(rig.nodes.splice(2, 1)[0]!);
    await rig.rebuild();
    runtime.freePayloads(Float64Array.of(address!, freed.length), 1);
    runtime.freePaged(paged);
    await runtime.scrubScratch();
    expect(await found()).toEqual([false, false, false, true]);
    expectToHold(rig, [...vectors.slice(0, 2), ...vectors.slice(3)]);
  });
});
