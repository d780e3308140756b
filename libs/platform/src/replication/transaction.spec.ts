import { encodeKey } from '@nearcast/store';
import fc from 'fast-check';
import { withStore } from './testing/folder';
import { Transaction } from './transaction';

const KEYS = Array.from({ length: 20 }, (_, i) => i);
const key = fc.constantFrom(...KEYS);
const changes = fc.array(fc.tuple(key, fc.option(fc.string(), { nil: undefined })), { maxLength: 25 });

it('reads as a Map of the stored rows and its own changes, and leaves the store alone', () =>
  withStore(async (store) => {
    const stored = KEYS.filter((n) => n % 4 !== 0).map((n) => [n, `stored ${n}`] as const);
    await store.write(stored.map(([n, text]) => ({ key: encodeKey(n), value: Buffer.from(text) })));
    const property = fc.asyncProperty(
      changes,
      key,
      key,
      fc.integer({ min: 1, max: 8 }),
      async (made, gte, lt, rows) => {
        const model = new Map<number, string | undefined>([...stored, ...made]);
        const transaction = new Transaction(store);
        for (const [n, text] of made) {
          if (text === undefined) transaction.delete(encodeKey(n));
          else transaction.put(encodeKey(n), new TextEncoder().encode(text));
          if (n % 3 === 0) await transaction.scan({ gte: encodeKey(0), lt: encodeKey(n) }, { rows: 1 });
          if (n % 7 === 0) await transaction.prefetch(KEYS.slice(n, n + 10).map((some) => encodeKey(some)));
        }

        const values = await transaction.getMany(KEYS.map((n) => encodeKey(n)));
        expect(values.map((value) => value?.toString())).toEqual(KEYS.map((n) => model.get(n)));
        expect((await transaction.get(encodeKey(gte)))?.toString()).toBe(model.get(gte));
        const page = await transaction.scan({ gte: encodeKey(gte), lt: encodeKey(lt) }, { rows });
        const expected = KEYS.slice(gte, lt).filter((n) => model.get(n) !== undefined);
        expect(page.map((row) => [row.key, row.value.toString()])).toEqual(
          expected.slice(0, rows).map((n) => [encodeKey(n), model.get(n)]),
        );
        expect(transaction.mutations()).toHaveLength(new Map(made).size);
      },
    );
    await fc.assert(property, { seed: 1, numRuns: 60 });
  }));

it('fills a page that the store cuts short for its size', () =>
  withStore(async (store) => {
    await store.write([0, 1, 2, 3].map((n) => ({ key: encodeKey(n), value: Buffer.alloc(3 << 20) })));
    const page = await new Transaction(store).scan({ gte: encodeKey(0), lt: encodeKey(9) }, { rows: 3 });
    expect(page.map((row) => row.key)).toEqual([0, 1, 2].map((n) => encodeKey(n)));
  }));
