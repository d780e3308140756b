import { skewed } from '../testing/term-corpus';
import { Generator } from '../testing/vectors';
import { Arena } from './arena';
import { Dictionary, NO_TERM } from './dictionary';
import { VarintWriter } from './encoding';

function runOf(length: number, byte: number): VarintWriter {
  const run = new VarintWriter();
  run.bytes = new Uint8Array(length).fill(byte);
  run.length = length;
  return run;
}

describe('an arena', () => {
  it('keeps runs of every size apart', () => {
    const random = new Generator(1);
    const arena = new Arena();
    const runs = [3, 1_048_576, 1_500_000, 5].map((length, i) => ({
      address: arena.store(runOf(length, i)),
      bytes: Buffer.alloc(length, i),
    }));
    for (let step = 0; step < 3000; step++) {
      const patch = runOf(1 + skewed(random, 2000), step);
      const choice = random.uniform();
      const [run] = choice < 0.6 ? runs.splice(Math.floor(runs.length * random.uniform()), 1) : [];
      if (!run) {
        runs.push({ address: arena.store(patch), bytes: Buffer.from(patch.bytes) });
      } else if (choice < 0.4 || run.bytes.length > 1_000_000) {
        const from = Math.floor(run.bytes.length * random.uniform());
        const to = Math.min(run.bytes.length, from + skewed(random, 2000));
        runs.push({
          address: arena.splice(run.address, run.bytes.length, from, to, patch),
          bytes: Buffer.concat([run.bytes.subarray(0, from), patch.bytes, run.bytes.subarray(to)]),
        });
      } else {
        arena.free(run.address, run.bytes.length);
      }
    }
    const damaged = runs.filter(({ address, bytes }) => {
      const offset = arena.offsetOf(address);
      return !bytes.equals(arena.pageOf(address).subarray(offset, offset + bytes.length));
    });
    expect(damaged.map(({ address }) => address)).toEqual([]);
  });
});

describe('a dictionary', () => {
  it('agrees with a Map, and uses numbers again', () => {
    const random = new Generator(2);
    const dictionary = new Dictionary(new Arena());
    const model = new Map<string, number>();
    const keys = Array.from({ length: 700 }, (_, i) => String.fromCharCode(93 * i).repeat(1 + (i % 3)));
    for (let step = 0; step < 20_000; step++) {
      const key = keys[Math.floor(keys.length * random.uniform())]!;
      if (model.has(key)) dictionary.delete(model.get(key)!);
      if (!model.delete(key)) model.set(key, dictionary.findOrAdd(key));
    }
    expect(keys.map((key) => dictionary.find(key))).toEqual(keys.map((key) => model.get(key) ?? NO_TERM));
    expect([...model.values()].map((term) => dictionary.keyOf(term))).toEqual([...model.keys()]);
    expect(dictionary.termCount).toBeLessThan(keys.length);
  });
});
