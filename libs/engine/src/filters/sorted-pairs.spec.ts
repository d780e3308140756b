import { Generator } from '../testing/vectors';
import { AFTER_SLOTS, BEFORE_SLOTS, SortedPairs } from './sorted-pairs';

/** A pair as one number that sorts like it. */
const SLOTS = 10_000;

function read(pairs: SortedPairs, low: number, high: number, betweenRuns?: () => void): number[] {
  const found: number[] = [];
  for (const { keys, slots, from, to } of pairs.runs(low, BEFORE_SLOTS, high, AFTER_SLOTS)) {
    for (let i = from; i < to; i++) found.push(keys[i]! * SLOTS + slots[i]!);
    betweenRuns?.();
  }
  return found;
}

function toggle(pairs: SortedPairs, model: Set<number>, pair: number): void {
  const [key, slot] = [Math.floor(pair / SLOTS), pair % SLOTS];
  if (model.delete(pair)) pairs.delete(key, slot);
  else {
    model.add(pair);
    pairs.add(key, slot);
  }
}

const rising = (numbers: Iterable<number>) => Array.from(Float64Array.from(numbers).sort());

it.each([1, 7, 5000])('agrees with a Set while it grows and shrinks, with %i keys', (keyCount) => {
  const random = new Generator(keyCount);
  const below = (limit: number) => Math.floor(limit * random.uniform());
  const [pairs, model] = [new SortedPairs(), new Set<number>()];
  for (let round = 0; round < 6; round++) {
    for (let i = 0; i < 4000; i++)
      toggle(pairs, model, below(keyCount) * SLOTS + (round % 2 ? below(SLOTS) : i));
    for (const pair of [...model]) if (random.uniform() < round / 6) toggle(pairs, model, pair);
    const low = below(keyCount);
    expect(read(pairs, -Infinity, Infinity).join()).toBe(rising(model).join());
    expect(read(pairs, low, low + 2)).toEqual(
      rising(model).filter((n) => n >= low * SLOTS && n < (low + 3) * SLOTS),
    );
  }
  for (const pair of [...model]) toggle(pairs, model, pair);
  expect(pairs.memoryBytes).toBe(0);
});

it('gives each lasting pair once, whatever is written between the runs', () => {
  const random = new Generator();
  const [pairs, model] = [new SortedPairs(), new Set<number>()];
  for (let pair = 0; pair < 30_000; pair += 10) toggle(pairs, model, pair);
  const lasting = [...model];
  const found = read(pairs, -Infinity, Infinity, () => {
    for (let i = 0; i < 500; i++)
      toggle(pairs, model, 10 * Math.floor(3000 * random.uniform()) + 1 + (i % 2));
  });
  expect(found.join()).toBe(rising(new Set(found)).join());
  expect(found.filter((pair) => pair % 10 === 0).join()).toBe(lasting.join());
});
