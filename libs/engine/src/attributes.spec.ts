import { encodeStruct, type JsonObject } from '@nearcast/proto';
import fc from 'fast-check';
import { Attributes } from './attributes';
import { runAtOnce, type Steps } from './filters/steps';
import { filters, payloads, WILD_PATHS } from './filters/testing/arbitraries';
import { indexesOf, NO_CHECK, settingsOf, Table, type Schema } from './filters/testing/table';
import { collectFrames, readerOf } from './testing/term-corpus';
import { Generator } from './testing/vectors';

afterAll(Table.closeAll);

const WILD = { isWild: true };
const ROWS = fc.sample(payloads(WILD), { seed: 2, numRuns: 300 });
const FILTERS = fc.sample(filters(WILD), { seed: 2, numRuns: 150 });
const EVERY_INDEX = { payloadIndexes: indexesOf(WILD_PATHS, 'keyword', 'number', 'boolean') };
const BODY = [{ path: 'body', language: 'english' }];

function rowsOf(length: number, row: (i: number) => JsonObject): JsonObject[] {
  return Array.from({ length }, (_, i) => row(i));
}

function expectRight(table: Table, some: JsonObject[]): void {
  for (const filter of some)
    expect({ filter, ids: table.found(filter).join() }).toEqual({
      filter,
      ids: table.expected(filter).join(),
    });
}

/** Puts, replaces and deletes points at random, and returns the ids. */
function churn(table: Table, random: Generator, count: number): string[] {
  return Array.from({ length: count }, () => {
    const id = `p${Math.floor(130 * random.uniform())}`;
    if (random.uniform() < 0.3) table.delete(id);
    else table.put(id, ROWS[Math.floor(ROWS.length * random.uniform())]!);
    return id;
  });
}

/** How many payloads the work reads. */
function payloadsRead(table: Table, work: () => unknown): number {
  const spy = jest.spyOn(table.points, 'readPayloads');
  work();
  const count = spy.mock.calls.reduce((sum, [slots]) => sum + slots.length, 0);
  spy.mockRestore();
  return count;
}

describe('matching', () => {
  it.each<[string, Schema]>([
    ['no index', {}],
    ['some indexes', { payloadIndexes: indexesOf(WILD_PATHS, 'keyword') }],
    ['every index', EVERY_INDEX],
  ])('follows updates, deletes and reused slots with %s', (_, schema) => {
    const random = new Generator();
    const table = new Table(schema, ROWS.slice(0, 100));
    for (let from = 0; from < FILTERS.length; from += 5) {
      // Each filter is asked twice, so the second answer is mended from the first.
      expectRight(table, FILTERS.slice(from, from + 10));
      churn(table, random, from % 2 ? 1 : 20);
    }
  });

  it('gives one answer with and without an index, for single values of every type', async () => {
    const values = [null, -1, 0, -0, 2, 2.5, true, false, '', 'a', 'b', '\uffff', '😀', 'c'.repeat(600)];
    const rows = rowsOf(70, (i): JsonObject => (i < 60 ? { a: values[i % values.length]! } : {}));
    const table = await new Table(EVERY_INDEX, rows).build();
    const pairs = values.flatMap((low) => values.map((high) => [low, high] as const));
    expectRight(table, [
      ...pairs.map(([$gt, $lte]) => ({ a: { $gt, $lte } })),
      ...pairs.map(([$gte, $gt]) => ({ a: { $gte, $gt } })),
      ...pairs.map(([$lt, $lte]) => ({ a: { $lt, $lte } })),
      ...pairs.map((pair) => ({ a: { $nin: [...pair] } })),
    ]);
  });

  it('finds a field missing from an array within an array, which no index reaches', async () => {
    const rows = rowsOf(70, (i) => ({ a: i === 0 ? [[1]] : [{ b: i }] }));
    const table = await new Table(EVERY_INDEX, rows).build();
    expect(table.found({ a: { $elemMatch: { b: null } } })).toEqual(['p0']);
    expect(table.found({ a: { $elemMatch: { b: { $in: [null, 5] } } } })).toEqual(['p0', 'p5']);
  });

  it('reads no payload where indexes answer, and otherwise only those that they leave', async () => {
    const rows = rowsOf(2000, (i) => ({
      n: i,
      tag: `t${i % 10}`,
      odd: i % 2 === 1,
      other: i % 3,
      items: [{ n: i }],
    }));
    const payloadIndexes = [
      ...indexesOf(['n', 'items.n'], 'number'),
      ...indexesOf(['tag'], 'keyword'),
      ...indexesOf(['odd'], 'boolean'),
    ];
    const table = await new Table({ payloadIndexes }, rows).build();
    const cases: [JsonObject, number, string[], string[]][] = [
      [{ n: { $gte: 100, $lt: 1300 } }, 0, ['n'], []],
      [
        { $nor: [{ tag: { $in: ['t1', null] } }, { odd: false }, { n: { $exists: false } }] },
        0,
        ['tag', 'odd', 'n'],
        [],
      ],
      [{ other: 1, tag: 't3' }, 200, ['tag'], ['other']],
      [{ $or: [{ odd: true }, { other: 0 }] }, 1000, ['odd'], ['other']],
      [{ items: { $elemMatch: { n: { $lt: 7 } } } }, 7, ['items.n'], ['items']],
      [{ n: 'x' }, 2000, [], ['n']],
    ];
    for (const [filter, reads, indexedPaths, scannedPaths] of cases) {
      expect(payloadsRead(table, () => table.match(filter))).toBe(reads);
      expect(table.match(filter)).toMatchObject({ indexedPaths, scannedPaths });
    }
    expectRight(
      table,
      cases.map(([filter]) => filter),
    );
  });

  it('reads the payloads of points that are too large for an index', async () => {
    const table = await new Table(
      EVERY_INDEX,
      rowsOf(100, (a) => ({ a })),
    ).build();
    table.put('wide', { a: Array.from({ length: 1000 }, (_, i) => -i) });
    expect(payloadsRead(table, () => table.match({ a: -999 }))).toBe(1);
    expectRight(table, [{ a: -999 }, { a: { $ne: -999 } }, { a: { $gt: -1, $lt: -500 } }]);
  });

  it('reads only the written points when a filter is asked again', () => {
    const table = new Table(
      {},
      rowsOf(1000, (i) => ({ a: i % 10 })),
    );
    expect(payloadsRead(table, () => table.match({ a: 3 }))).toBe(1000);
    expect(payloadsRead(table, () => table.match({ a: 3 }))).toBe(0);
    table.put('p3', { a: 4 });
    table.put('new', { a: 3 });
    table.delete('p13');
    expect(payloadsRead(table, () => table.match({ a: 3 }))).toBe(2);
    expectRight(table, [{ a: 3 }]);
  });

  it('shares one pass among calls that overlap, and finishes it if one gives up', () => {
    const table = new Table(
      {},
      rowsOf(3000, (a) => ({ a })),
    );
    const [first, second] = [0, 1].map(() => table.attributes.match(encodeStruct({ a: { $lt: 2000 } })));
    const reads = payloadsRead(table, () => {
      for (const steps of [first!, second!, first!]) expect(steps.next().done).toBe(false);
      expect(() => first!.throw(new Error('cancelled'))).toThrow('cancelled');
      expect(runAtOnce(second!).count).toBe(2000);
    });
    expect(reads).toBe(3000);
  });

  it.each([{}, EVERY_INDEX])(
    'ends, and is right about other points, when writes come at every pause',
    (schema) => {
      const random = new Generator();
      const table = new Table(schema, ROWS.slice(0, 100));
      for (const filter of FILTERS.slice(0, 40)) {
        const written = new Set<string>();
        const steps = table.attributes.match(encodeStruct(filter));
        let step = steps.next();
        for (; !step.done; step = steps.next()) written.add(churn(table, random, 1)[0]!);
        const matches = step.value;
        const expected = new Set(table.expected(filter));
        const isWrong = (id: string) =>
          matches.has(table.points.slotOf(id)) ? !expected.has(id) : expected.has(id) && !written.has(id);
        expect([...table.payloads.keys()].filter(isWrong)).toEqual([]);
        expectRight(table, [filter]);
      }
    },
  );

  it('can pause between the conditions on one payload, and within a long list', () => {
    const pauses = (steps: Steps<unknown>) => [...steps].length;
    const table = new Table({}, [{ a: rowsOf(3000, (b) => ({ b })) }]);
    const $or = rowsOf(50, (i) => ({ b: -1 - i }));
    expect(pauses(table.attributes.match(encodeStruct({ a: { $elemMatch: { $or } } })))).toBeGreaterThan(150);
    const $in = Array.from({ length: 20_000 }, (_, i) => i);
    expect(pauses(table.attributes.compile(encodeStruct({ a: { $in } })))).toBeGreaterThan(40);
  });

  it('gives the event loop its turns, and stops when told', async () => {
    const table = new Table(
      {},
      rowsOf(200, () => ({ a: rowsOf(200, (b) => ({ b })) })),
    );
    const filter = encodeStruct({ $or: rowsOf(1000, (i) => ({ 'a.b': -1 - i })) });
    let isCancelled = false;
    setImmediate(() => (isCancelled = true));
    const check = () => {
      if (isCancelled) throw new Error('cancelled');
    };
    await expect(table.attributes.matching(filter, check)).rejects.toThrow('cancelled');
  });
});

describe('indexes', () => {
  it('are added and dropped while filters and writes go on', async () => {
    const table = new Table(
      {},
      rowsOf(5000, (i) => ({ a: i % 100 })),
    );
    const filter = { a: { $lt: 3 } };
    table.configure({ payloadIndexes: indexesOf(['a'], 'number') });
    expect(table.attributes.unindexed).toBe(5000);
    expect(table.match(filter).scannedPaths).toEqual(['a']);
    for (let step, i = 0; (step = table.attributes.dueStep()); i++) {
      table.put(`p${4000 + i}`, { a: 50 });
      table.put(`p${10 + i}`, { a: 0 });
      table.delete(`p${4900 + i}`);
      await step(NO_CHECK);
      expectRight(table, [filter]);
    }
    expect(table.attributes.unindexed).toBe(0);
    expect(table.match(filter)).toMatchObject({ indexedPaths: ['a'], scannedPaths: [] });

    const withIndex = table.attributes.memoryBytes;
    table.configure({});
    expect(withIndex - table.attributes.memoryBytes).toBeGreaterThan(20 * 5000);
    table.put('p0', { a: 9 });
    expectRight(table, [filter]);
  });

  it('compare a datetime as an instant before and after they are built', async () => {
    const zones = ['Z', '+09:00', '-05:30'];
    const rows = rowsOf(3000, (i) => ({
      at: i % 7 ? `2024-03-01T${10 + (i % 10)}:00:00${zones[i % 3]}` : 'never',
    }));
    const table = new Table({}, rows);
    const filter = { at: { $gte: '2024-03-01T12:00:00+02:00', $lt: '2024-03-01T16:00:00Z' } };
    const asStrings = table.found(filter);
    const instants = rows.map((row) => Date.parse(row.at as string) - Date.UTC(2024, 2, 1, 10));
    const expected = instants.flatMap((ms, i) => (ms >= 0 && ms < 6 * 3_600_000 ? `p${i}` : [])).sort();
    expect(asStrings).not.toEqual(expected);
    table.configure({ payloadIndexes: indexesOf(['at'], 'datetime') });
    expect(table.found(filter)).toEqual(expected);
    await table.build();
    expect(table.found(filter)).toEqual(expected);
    expect(table.match(filter).scannedPaths).toEqual([]);
  });

  it('of text are built once a filter asks, where nothing is ranked', async () => {
    const rows = rowsOf(300, (i) => ({ body: i % 3 ? 'cats sleep' : ['a dog', 'running'] }));
    const table = new Table({ textFields: BODY, ranksTerms: false }, rows);
    expect(table.attributes.dueStep()).toBeUndefined();
    const filter = { body: { $text: 'dogs run' } };
    expect(table.match(filter)).toMatchObject({ count: 100, scannedPaths: ['body'] });
    const built = Promise.all([table.build(), table.attributes.text(NO_CHECK)]);
    table.put('p0', { body: 'cats' });
    table.delete('p3');
    await built;
    expect(table.match(filter)).toMatchObject({ count: 98, indexedPaths: ['body'], scannedPaths: [] });
    expectRight(table, [filter, { body: { $not: filter.body } }, { body: 'cats' }]);
  });

  it('cost a tiny partition nothing, and free what they held of deleted points', async () => {
    const rows = rowsOf(400, (i) => ({ a: [`keyword ${i}`, i], b: i }));
    expect(new Table(EVERY_INDEX, rows.slice(0, 50)).attributes.memoryBytes).toBeLessThan(32);
    const table = await new Table(EVERY_INDEX, rows).build();
    const sizes = [1, 2, 3, 4].map((round) => {
      for (const id of [...table.payloads.keys()]) table.delete(id);
      rows.forEach((_, i) => table.put(`r${round}-${i}`, { a: [`keyword ${round} ${i}`, i], b: i }));
      return table.attributes.memoryBytes;
    });
    expect(sizes[3]).toBeLessThan(1.1 * sizes[0]!);
  });
});

describe('a checkpoint', () => {
  async function restore(table: Table, frames: Buffer[], schema = table.schema): Promise<void> {
    table.attributes = new Attributes(table.points, settingsOf((table.schema = schema)));
    await table.attributes.restore(readerOf(frames));
    expect(frames).toEqual([]);
  }

  it('is right once the writes that came during it are redone', async () => {
    const random = new Generator();
    const table = await new Table(EVERY_INDEX, ROWS.slice(0, 100)).build();
    const frames: Buffer[] = [];
    const written = new Set<string>();
    for await (const frame of table.attributes.save(NO_CHECK)) {
      frames.push(Buffer.from(frame));
      for (const id of churn(table, random, 1)) written.add(id);
    }
    await restore(table, frames);
    expect(table.attributes.dueStep()).toBeUndefined();
    for (const id of written) if (table.payloads.has(id)) table.put(id, table.payloads.get(id)!);
    expectRight(table, FILTERS.slice(0, 75));
    churn(table, random, 100);
    expectRight(table, FILTERS.slice(75));
  });

  it('keeps keywords apart when their codes are used again while it is written', async () => {
    const schema = { payloadIndexes: indexesOf(['a'], 'keyword') };
    const table = await new Table(
      schema,
      rowsOf(5000, (i) => ({ a: `k${i}` })),
    ).build();
    const frames: Buffer[] = [];
    for await (const frame of table.attributes.save(NO_CHECK)) {
      if (frames.push(Buffer.from(frame)) !== 3) continue;
      for (const id of ['p1', 'p4999']) table.delete(id);
      table.put('p2', { a: 'k1' });
    }
    await restore(table, frames);
    table.put('p2', { a: 'k1' });
    expectRight(table, [{ a: 'k1' }, { a: 'k2' }, { a: 'k4999' }, { a: { $gt: 'k49' } }]);
  });

  it('holds nothing of a deleted point', async () => {
    const table = await new Table({ ...EVERY_INDEX, textFields: BODY }, ROWS).build();
    table.put('gone', { a: 'zebra', body: 'zebra' });
    const saved = async () => Buffer.concat(await collectFrames(table.attributes.save(NO_CHECK)));
    expect((await saved()).includes('zebra')).toBe(true);
    table.delete('gone');
    expect((await saved()).includes('zebra')).toBe(false);
  });

  it('serves other settings, and leaves out an unfinished index', async () => {
    const rows = rowsOf(200, (i) => ({ a: i, b: i % 5, c: i % 7, body: `word${i % 3}` }));
    const table = await new Table(
      { payloadIndexes: indexesOf(['a', 'b'], 'number'), textFields: BODY },
      rows,
    ).build();
    table.configure({ ...table.schema, payloadIndexes: indexesOf(['a', 'b', 'c'], 'number') });
    const frames = await collectFrames(table.attributes.save(NO_CHECK));
    const textFields = [{ path: 'body', language: 'german' }];
    await restore(table, frames, { payloadIndexes: indexesOf(['b', 'c'], 'number'), textFields });
    expect(table.attributes.fieldIndexes.map((index) => index.definition.path)).toEqual(['b']);
    expect(table.attributes.finishedText()).toBeUndefined();
    await table.build();
    const filter = { a: { $gt: 9 }, b: 1, c: { $lt: 4 }, body: { $text: 'word1' } };
    expect(table.match(filter).scannedPaths).toEqual(['a']);
    expectRight(table, [filter]);
  });
});
