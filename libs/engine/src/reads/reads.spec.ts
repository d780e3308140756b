import { decodeStruct, encodeStruct, type JsonObject, type JsonValue } from '@nearcast/proto';
import fc from 'fast-check';
import { isScalar, valuesAt } from '../filters/paths';
import { filters, payloads } from '../filters/testing/arbitraries';
import { pauseAtEveryStep } from '../filters/testing/pauses';
import { indexesOf, NO_CHECK, Table } from '../filters/testing/table';
import { Generator } from '../testing/vectors';
import type { Listed, Listing } from '../types';
import { countPoints, countValues, listPoints } from './index';

afterEach(() => jest.restoreAllMocks());
afterAll(Table.closeAll);

const ROWS = fc.sample(payloads({ isWild: true }), { seed: 3, numRuns: 400 });
const FILTERS = fc.sample(filters({ isWild: true }, 1), { seed: 3, numRuns: 12 });

const byBytes = (a: string, b: string) => Buffer.compare(Buffer.from(a), Buffer.from(b));
const idsOf = (points: Listed[]) => points.map((point) => point.id);

async function listAll(
  table: Table,
  listing: Partial<Listing>,
  betweenPages?: () => void,
): Promise<Listed[]> {
  const all: Listed[] = [];
  for (let more = true; more;) {
    const page = await listPoints(
      table,
      { limit: 7, payloadBytes: undefined, ...listing, after: all.at(-1) },
      NO_CHECK,
    );
    all.push(...page.points);
    more = page.more;
    if (more) expect(page.points).not.toHaveLength(0);
    betweenPages?.();
  }
  return all;
}

describe('listing', () => {
  it('goes by the bytes of the ids', async () => {
    const table = new Table({}, ROWS);
    for (const id of ['😀', '\uffff', 'é', 'P']) table.put(id, {});
    for (const filter of [{}, ...FILTERS.slice(0, 10)]) {
      const listed = await listAll(table, { filter: encodeStruct(filter), limit: 30 });
      expect(idsOf(listed)).toEqual(table.expected(filter).sort(byBytes));
    }
  });

  it("has MongoDB's order across types, and points without the field last", async () => {
    const rising: JsonValue[] = [
      [],
      null,
      ...[-1e300, -1, -1e-300, 0, 0.5, 10, 1e300],
      ...['', '\0', 'B', 'a', 'a\0', 'ab', '\uffff', '😀'],
      ...[{}, { b: 1 }, { b: 1, c: 0 }, { b: 2 }, { c: 0 }, { a: 'x' }],
      ...[[[]], [[1]], [[1, 0]], [[2]]],
      ...[false, true],
    ];
    const table = new Table();
    // Ids run against the order, so that they cannot pass for it.
    const ids = rising.map((_, i) => `p${99 - i}`);
    rising.forEach((a, i) => table.put(ids[i]!, { a }));
    for (const id of ['m2', 'm1']) table.put(id, {});
    for (const descending of [false, true]) {
      const listed = await listAll(table, { orderBy: { path: 'a', descending } });
      expect(idsOf(listed)).toEqual([...(descending ? ids.toReversed() : ids), 'm1', 'm2']);
      const keys = listed.map((point) => point.orderKey);
      expect(keys.toSorted((a, b) => Buffer.compare(a, b))).toEqual(keys);
    }
  });

  it.each<[string, JsonValue[], string, string]>([
    ['an array by its least or greatest element', [[5], [1, 9], [3, 'x']], 'p1 p2 p0', 'p2 p1 p0'],
    ['equal values by id', [0, -0, 0], 'p0 p1 p2', 'p0 p1 p2'],
    [
      'long values by their start',
      ['b', 'a', 'c'].map((end) => 'é'.repeat(9000) + end),
      'p0 p1 p2',
      'p0 p1 p2',
    ],
  ])('orders %s', async (_, values, up, down) => {
    const table = new Table(
      {},
      values.map((b) => ({ a: [{ b }] })),
    );
    for (const descending of [false, true]) {
      const listed = await listAll(table, { orderBy: { path: 'a.b', descending }, limit: 1 });
      expect(idsOf(listed).join(' ')).toBe(descending ? down : up);
      expect(Math.max(...listed.map((point) => point.orderKey.length))).toBeLessThanOrEqual(512);
    }
  });

  it('orders a datetime field by instants, after values that are none', async () => {
    const values = ['2024-01-01T09:00:00+09:00', '2023-12-31T20:00:00-05:00', 5, 'soon', '1969-01-01'];
    const table = new Table(
      {},
      values.map((at) => ({ at })),
    );
    const order = async () =>
      idsOf(await listAll(table, { orderBy: { path: 'at', descending: false } })).join(' ');
    expect(await order()).toBe('p2 p4 p1 p0 p3');
    table.configure({ payloadIndexes: indexesOf(['at'], 'datetime') });
    expect(await order()).toBe('p3 p4 p2 p0 p1');
  });

  it('ends a page at its bytes, but never before one point', async () => {
    const table = new Table(
      {},
      [0, 1, 2, 3].map((a) => ({ a, text: 'x'.repeat(1000) })),
    );
    const page = (payloadBytes: number) => listPoints(table, { limit: 4, payloadBytes }, NO_CHECK);
    expect(await page(0)).toMatchObject({ points: [{ id: 'p0', version: 1 }], more: true });
    expect((await page(1500)).points.map((point) => decodeStruct(point.payload!).a)).toEqual([0, 1]);
    expect((await page(1e6)).more).toBe(false);
  });

  it('makes few passes over a long result, even under writes', async () => {
    const table = new Table(
      {},
      Array.from({ length: 6000 }, (_, i) => ({ a: (i * 7919) % 1000 })),
    );
    const reads = jest.spyOn(table.points, 'readPayloads');
    let writes = 0;
    const listed = await listAll(table, { orderBy: { path: 'a', descending: true }, limit: 20 }, () => {
      const id = `p${(++writes * 13) % 6000}`;
      table.put(id, { ...table.payloads.get(id), touched: true });
    });
    const a = (id: string) => table.payloads.get(id)!.a as number;
    expect(idsOf(listed).join()).toBe(
      [...table.payloads.keys()].sort((x, y) => a(y) - a(x) || byBytes(x, y)).join(),
    );
    expect(reads.mock.calls.reduce((sum, [slots]) => sum + slots.length, 0)).toBeLessThan(4 * 6000);
  });

  it('shows every write that came before the page', async () => {
    const random = new Generator();
    const below = (limit: number) => Math.floor(limit * random.uniform());
    const table = new Table(
      {},
      Array.from({ length: 900 }, () => ({ a: below(50), b: below(3) })),
    );
    const filter = { b: { $ne: 0 } };
    const listing = { filter: encodeStruct(filter), orderBy: { path: 'a', descending: false }, limit: 25 };
    const placeOf = (id: string) => `${100 + (table.payloads.get(id)!.a as number)} ${id}`;
    let after: (Listed & { place: string }) | undefined;
    for (let round = 0; round < 50; round++) {
      const { points, more } = await listPoints(
        table,
        { ...listing, after, payloadBytes: undefined },
        NO_CHECK,
      );
      const rest = table
        .expected(filter)
        .map(placeOf)
        .filter((place) => place > (after?.place ?? ''))
        .sort();
      expect([idsOf(points).map(placeOf), more]).toEqual([rest.slice(0, 25), rest.length > 25]);
      after = more ? { ...points.at(-1)!, place: placeOf(points.at(-1)!.id) } : undefined;
      for (let left = round % 20 === 9 ? 700 : below(12); left > 0; left--) {
        if (random.uniform() < 0.3) table.delete(`p${below(1200)}`);
        else table.put(`p${below(1200)}`, { a: below(50), b: below(3) });
      }
    }
  });

  it('neither skips nor repeats points that are rewritten while it pauses', async () => {
    const table = new Table(
      {},
      Array.from({ length: 300 }, (_, i) => ({ a: i % 9, b: 1 })),
    );
    const ids = [...table.payloads.keys()];
    let pauses = 0;
    pauseAtEveryStep(() => {
      for (const id of [ids[(++pauses * 37) % 300]!, ids[(pauses * 101) % 300]!])
        table.put(id, table.payloads.get(id)!);
    });
    const listing = { filter: encodeStruct({ b: 1 }), orderBy: { path: 'a', descending: false }, limit: 60 };
    const all = await listAll(table, listing);
    expect(pauses).toBeGreaterThan(20);
    expect(idsOf(all).sort()).toEqual(ids.sort());
  });
});

describe('counting', () => {
  it.each(['no', 'keyword', 'number', 'boolean', 'datetime'] as const)(
    'agrees with a Map, with %s index',
    async (type) => {
      const types = type === 'no' ? [] : [type];
      const table = await new Table({ payloadIndexes: indexesOf(['c', 'c.a'], ...types) }, ROWS).build();
      table.put('wide', { c: Array.from({ length: 600 }, (_, i) => (i % 2 ? i % 50 : `k${i % 50}`)) });
      table.put('long', { c: ['x', 'x'.repeat(600)] });
      for (const [i, filter] of [{}, ...FILTERS].entries()) {
        table.delete(`p${i}`);
        const path = i % 3 === 2 ? 'c.a' : 'c';
        const ids = table.expected(filter);
        const expected = new Map<unknown, number>();
        for (const value of ids.flatMap((id) => [
          ...new Set(valuesAt(table.payloads.get(id)!, path).filter(isScalar)),
        ]))
          expected.set(value, (expected.get(value) ?? 0) + 1);

        const query = { path, filter: encodeStruct(filter), limit: expected.size };
        const counts = await countValues(table, query, NO_CHECK);
        expect(new Map(counts!.map(({ value, count }) => [value, count]))).toEqual(expected);
        expect(await countValues(table, { ...query, limit: expected.size - 1 }, NO_CHECK)).toBeUndefined();
        expect(await countPoints(table, query.filter, NO_CHECK)).toBe(ids.length);
      }
    },
  );

  it('counts a point once for each distinct scalar', async () => {
    const rows: JsonObject[] = [
      { a: ['x', 'x', 1, [2], { b: 3 }] },
      { a: '1' },
      { a: null },
      { a: 'x' },
      { a: [] },
      {},
    ];
    expect(await countValues(new Table({}, rows), { path: 'a', limit: 9 }, NO_CHECK)).toEqual([
      { value: 'x', count: 2 },
      { value: 1, count: 1 },
      { value: '1', count: 1 },
      { value: null, count: 1 },
    ]);
  });
});
