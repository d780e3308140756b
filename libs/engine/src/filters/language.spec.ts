import { decodeStruct, encodeStruct, type JsonObject, type JsonValue } from '@nearcast/proto';
import fc from 'fast-check';
import sift from 'sift';
import { projectionOf, StructReader } from './encoded';
import { checkFilter, checkPath, FilterError, instantOf, valuesAt } from './index';
import { isScalar } from './paths';
import { runAtOnce } from './steps';
import { filters, payloads, WILD_PATHS } from './testing/arbitraries';
import { matchingRows, settingsOf, type Schema } from './testing/table';

const SCHEMA: Schema = {
  payloadIndexes: [
    { path: 'at', type: 'datetime' },
    { path: 'events.at', type: 'datetime' },
  ],
  textFields: [{ path: 'body', language: 'english' }],
};

function matches(filter: JsonObject, payload: JsonObject): boolean {
  return matchingRows(filter, [payload], SCHEMA).length === 1;
}

function anywhere(value: JsonValue, test: (value: JsonValue, key: string) => boolean): boolean {
  return (
    !isScalar(value) &&
    Object.entries(value).some(([key, inner]) => test(inner, key) || anywhere(inner, test))
  );
}

describe('against sift', () => {
  /**
   * Where sift departs from MongoDB; the examples below cover these. It lets `$all: []` match, and takes a scalar
   * in an array for an object without fields, which shows with null and under `$elemMatch`.
   */
  function departuresOf(filter: JsonObject): (payload: JsonObject) => boolean {
    if (anywhere(filter, (value, key) => key === '$all' && (value as JsonValue[]).length === 0))
      return () => true;
    const seesMissingFields = anywhere(
      filter,
      (value, key) =>
        value === null || (key === '$elemMatch' && anywhere(value, (_, inner) => /^[a-c]/.test(inner))),
    );
    return (payload) =>
      seesMissingFields && anywhere(payload, (value) => Array.isArray(value) && value.some(isScalar));
  }

  it('matches the same random payloads', () => {
    const rows = fc.sample(payloads({ isWild: false }), { seed: 1, numRuns: 80 });
    let [compared, matched] = [0, 0];
    fc.assert(
      fc.property(filters({ isWild: false }), (filter) => {
        const departs = departuresOf(filter);
        const comparable = rows.filter((row) => !departs(row));
        const found = matchingRows(filter, comparable).map((position) => comparable[position]);
        expect(JSON.stringify(found)).toBe(JSON.stringify(comparable.filter(sift(filter))));
        compared += comparable.length;
        matched += found.length;
      }),
      { seed: 1, numRuns: 500 },
    );
    expect(compared).toBeGreaterThan(30_000);
    expect(matched / compared).toBeGreaterThan(0.1);
  });
});

describe('by example', () => {
  const many = Array.from({ length: 20 }, (_, i) => i);
  const examples: [filter: JsonObject, matching: JsonObject[], others: JsonObject[]][] = [
    [{}, [{}, { a: 1 }], []],
    [
      { a: { $gt: 1, $lt: 5 } },
      [{ a: 3 }, { a: [0, 9] }],
      [{ a: 1 }, { a: 5 }, { a: '3' }, { a: [[3]] }, {}],
    ],
    [{ a: { $elemMatch: { $gt: 1, $lt: 5 } } }, [{ a: [0, 3] }], [{ a: [0, 9] }, { a: 3 }, { a: [[3]] }]],
    [{ a: null }, [{}, { a: null }, { a: [1, null] }], [{ a: [] }, { a: 0 }, { a: '' }, { a: false }]],
    [{ a: { $ne: null } }, [{ a: [] }, { a: 0 }], [{}, { a: [null] }]],
    [{ a: { $gte: null } }, [{}, { a: null }], [{ a: 0 }]],
    [{ a: { $gt: null } }, [], [{}, { a: null }, { a: 1 }]],
    [{ a: { $exists: true } }, [{ a: null }, { a: [] }], [{}]],
    [{ 'a.b': null }, [{ a: 1 }, { a: [{ b: 1 }, {}] }], [{ a: [] }, { a: [1] }, { a: [[{}]] }]],
    [{ a: { $in: [] } }, [], [{}, { a: null }, { a: [] }]],
    [{ a: { $nin: [] } }, [{}, { a: null }, { a: [] }], []],
    [{ a: { $all: [] } }, [], [{}, { a: [] }, { a: [1] }]],
    [{ a: { $all: [1] } }, [{ a: 1 }, { a: [2, 1] }], [{ a: [[1]] }]],
    [{ a: { $all: many } }, [{ a: [99, ...many] }], [{ a: many.map((n) => n || 1) }]],
    [
      { a: { $all: [{ $elemMatch: { b: 1 } }, { $elemMatch: { b: 2 } }] } },
      [{ a: [{ b: 2 }, { b: 1 }] }],
      [{ a: [{ b: 1 }] }],
    ],
    [{ a: { $elemMatch: { b: { $ne: 1 } } } }, [{ a: [{}] }, { a: [[]] }], [{ a: [2] }, { a: [{ b: 1 }] }]],
    [{ a: { $elemMatch: {} } }, [{ a: [{}] }], [{ a: [1] }, { a: [] }]],
    [{ a: { $elemMatch: { $elemMatch: { $eq: 1 } } } }, [{ a: [[1]] }], [{ a: [1] }]],
    [{ a: { $elemMatch: { 1: 'x' } } }, [{ a: [['w', 'x']] }], [{ a: ['w', 'x'] }]],
    [{ a: [] }, [{ a: [] }, { a: [[], 1] }], [{}, { a: null }, { a: [1] }]],
    [{ a: [1, 2] }, [{ a: [1, 2] }, { a: [[1, 2]] }], [{ a: [2, 1] }, { a: [1, 2, 3] }]],
    [{ a: { $size: 2 } }, [{ a: [1, 1] }], [{ a: [[1, 2]] }, { a: 'xy' }]],
    [{ a: {} }, [{ a: {} }, { a: [{}] }], [{}, { a: { b: 1 } }]],
    [
      { a: { b: { $gt: 1 }, c: 0 } },
      [{ a: { b: 2, c: 0, d: 0 } }, { a: [{ b: 2 }, { c: 0 }] }],
      [{ a: { b: 2 } }],
    ],
    [
      { a: { $eq: { b: 1, c: [0] } } },
      [{ a: { c: [-0], b: 1 } }],
      [{ a: { b: 1, c: [0], d: 0 } }, { a: { b: 1, c: 0 } }],
    ],
    [
      { 'a.1': 'x' },
      [{ a: ['w', 'x'] }, { a: { 1: 'x' } }, { a: [{ 1: 'x' }] }],
      [{ a: ['x'] }, { a: [0, ['x']] }],
    ],
    [{ 'a.1': null }, [{ a: [0, null] }], [{ a: [0, 1] }]],
    [{ 'a.01': 'x' }, [{ a: { '01': 'x' } }], [{ a: ['w', 'x'] }]],
    [{ 'a.0.1': 2 }, [{ a: [[1, 2]] }], [{ a: [[2, 1]] }]],
    [{ 'a.0.b': 1 }, [{ a: [{ b: [1] }] }, { a: [[{ b: 1 }]] }], [{ a: [{}, { b: 1 }] }]],
    [{ 'a.b': 1 }, [{ a: [{ b: [1] }] }], [{ a: [[{ b: 1 }]] }, { 'a.b': 1 }]],
    [{ a: 0 }, [{ a: -0 }], [{ a: false }, { a: '0' }]],
    [{ a: { $gt: false } }, [{ a: true }], [{ a: 1 }]],
    [{ a: { $gt: '\uffff' } }, [{ a: '😀' }], [{ a: '\ue000' }]],
    [{ a: { $not: { $gt: 1 } } }, [{}, { a: 'x' }, { a: 1 }], [{ a: [0, 2] }]],
    [{ constructor: { $exists: true } }, [{ constructor: 1 }], [{}]],
    [{ 'a.length': 1 }, [{ a: { length: 1 } }], [{ a: [0] }, { a: 'x' }]],
    [JSON.parse('{"__proto__": {"x": 1}}'), [JSON.parse('{"__proto__": {"x": 1}}')], [{}, { x: 1 }]],
    [
      { body: { $text: 'Running dogs' } },
      [{ body: 'a dog runs' }, { body: ['dog', 'run'] }],
      [{ body: 'dog' }, {}],
    ],
    [{ body: { $elemMatch: { $text: 'dog run' } } }, [{ body: ['dogs run'] }], [{ body: ['dog', 'run'] }]],
    [{ body: 'dog' }, [{ body: 'dog' }], [{ body: 'a dog' }, { body: 'Dog' }]],
    [
      { at: '2024-03-01T00:00:00Z' },
      [{ at: '2024-02-29T19:00:00-05:00' }, { at: '2024-03-01' }, { at: [0, Date.UTC(2024, 2, 1)] }],
      [{ at: '2024-03-01T00:00:00+01:00' }, { at: '2024-03-01T00:00:00.000001Z' }],
    ],
    [
      { at: { $lt: '2024-03-01' } },
      [{ at: '2024-03-01T08:59:59+09:00' }],
      [{ at: '2023' }, { at: '2024-02-30' }],
    ],
    [{ at: { $in: [null, 0] } }, [{}, { at: '1970-01-01' }], [{ at: 'never' }]],
    [{ events: { $elemMatch: { at: 0 } } }, [{ events: [{ at: '1970-01-01' }] }], [{ events: [{ at: 1 }] }]],
    [{ other: '2024-03-01' }, [{ other: '2024-03-01' }], [{ other: '2024-03-01T00:00:00Z' }]],
  ];

  it.each(examples)('%j', (filter, matching, others) => {
    expect([...matching, ...others].filter((payload) => matches(filter, payload))).toEqual(matching);
  });

  it('follows a path of positions through each container once', () => {
    let value: JsonValue = [1];
    for (let level = 0; level < 15; level++) value = [{ 0: value }];
    expect(valuesAt({ 0: value }, Array(24).fill('0').join('.')).length).toBeLessThan(32);
  });
});

describe('refusals', () => {
  const range = (length: number) => Array.from({ length }, (_, i) => i);
  const nested = (levels: number): JsonObject => (levels === 1 ? { a: 1 } : { a: nested(levels - 1) });
  const check = (filter: JsonObject) => runAtOnce(checkFilter(encodeStruct(filter), settingsOf(SCHEMA)));

  it.each<[string, JsonObject]>([
    ['filter.price.$gtt: unknown operator $gtt', { price: { $gtt: 1 } }],
    ['filter.$or[1].a.$regex: unknown operator $regex', { $or: [{}, { a: { $regex: 'x' } }] }],
    ['filter.$where: unknown operator $where', { $where: 'true' }],
    ['filter.$gt: $gt belongs under a field', { $gt: 1 }],
    ['filter.$not: $not belongs under a field', { $not: { a: 1 } }],
    ['filter.a.$or: $or joins whole filters', { a: { $or: [{}] } }],
    ['filter.a.b: an object holds either operators or fields', { a: { $gt: 1, b: 2 } }],
    ['filter.$and: expected an array of at least one filter, not an empty array', { $and: [] }],
    ['filter.$nor[0]: expected a filter', { $nor: [1] }],
    ['filter.a.$in: expected an array, not "x"', { a: { $in: 'x' } }],
    ['filter.a.$nin[1]: expected a value, not an operator', { a: { $nin: [1, { $gt: 1 }] } }],
    ['filter.a.$all[1]: $all takes either', { a: { $all: [{ $elemMatch: {} }, 1] } }],
    ['filter.a.$gt: expected a number, a string or a boolean, not an array', { a: { $gt: [1] } }],
    ['filter.a.$size: expected a whole number from 0, not 1.5', { a: { $size: 1.5 } }],
    ['filter.a.$exists: expected true or false, not "false"', { a: { $exists: 'false' } }],
    ['filter.a.$not: expected an object of operators', { a: { $not: 1 } }],
    ['filter.a.$elemMatch: expected an object, not null', { a: { $elemMatch: null } }],
    ['filter.a.$text: $text needs a text field', { a: { $text: 'x' } }],
    ['filter.body.$text: expected a string', { body: { $text: { $search: 'x' } } }],
    ['filter.body.$text: the text has 2000 different terms', { body: { $text: range(2000).join(' ') } }],
    [
      'filter.body.$text: the filter has more than the limit of 16,384',
      { body: { $text: 'x'.repeat(20_000) } },
    ],
    ['filter.at.$gt: expected a date', { at: { $gt: 'yesterday' } }],
    ['filter.at.$in[1]: expected a date', { at: { $in: [0, true] } }],
    ['filter.a..b: the path "a..b" has an empty part', { 'a..b': 1 }],
    ['filter.a.$gt: the path "a.$gt" has a part that starts with $', { 'a.$gt': 1 }],
    ['filter: it is nested deeper than the limit of 32 levels', nested(33)],
    [
      'filter.$or[1024].a: the filter has more than the limit of 1,024',
      { $or: range(1025).map((a) => ({ a })) },
    ],
    [
      'filter.b.$all: the filter has more than the limit of 100,000',
      { a: { $in: range(100_000) }, b: { $all: [1] } },
    ],
    ['filter.a.$in[133790]: the filter has more than the limit of 100,000', { a: { $in: range(140_000) } }],
  ])('%s', (start, filter) => {
    const refusal = { name: FilterError.name, message: expect.stringContaining(start) };
    expect(() => check(filter)).toThrow(expect.objectContaining(refusal));
  });

  it('accepts a filter at each limit', () => {
    expect(matches(nested(32), nested(32))).toBe(true);
    expect(() => check(nested(32))).not.toThrow();
    expect(matches({ $or: range(1024).map((a) => ({ a })) }, { a: 1023 })).toBe(true);
    expect(matches({ a: { $in: range(100_000) } }, { a: 99_999 })).toBe(true);
  });

  it('judges the same bytes anew under another schema', () => {
    const filter = encodeStruct({ at: 'soon' });
    runAtOnce(checkFilter(filter, settingsOf({})));
    expect(() => runAtOnce(checkFilter(filter, settingsOf(SCHEMA)))).toThrow('expected a date');
  });

  it('refuses bytes that are no Struct, and paths that name nothing', () => {
    expect(() => runAtOnce(checkFilter(Uint8Array.of(10, 99), settingsOf({})))).toThrow(
      'filter: it is not a well-formed',
    );
    expect(() => checkPath('', 'order_by.path')).toThrow('order_by.path: the path "" is empty');
    expect(() => checkPath('x'.repeat(1025))).toThrow('limit of 1024 bytes');
    expect(() => checkPath(range(33).join('.'))).toThrow('more parts than the limit of 32');
  });
});

describe('instants', () => {
  it('are those of Date, at any offset', () => {
    const date = fc.date({ min: new Date('0001-01-02'), max: new Date('9999-12-30'), noInvalidDate: true });
    fc.assert(
      fc.property(date, fc.integer({ min: -1439, max: 1439 }), (instant, minutes) => {
        const offset = new Date(60_000 * Math.abs(minutes)).toISOString().slice(11, 16);
        const local = new Date(instant.getTime() + 60_000 * minutes).toISOString().slice(0, -1);
        expect(instantOf(`${local}${minutes < 0 ? '-' : '+'}${offset}`)).toBe(instant.getTime());
      }),
      { seed: 1, numRuns: 300 },
    );
  });

  it('are in UTC without an offset', () => {
    for (const text of ['2024-07-01T12:30', '2024-07-01 12:30:00', '2024-07-01t12:30:00.000000999z'])
      expect(instantOf(text)).toBe(Date.UTC(2024, 6, 1, 12, 30));
  });

  it.each([
    '2023-02-29',
    '2024-13-01',
    '2024-00-10',
    '2024-01-00',
    '2024-01-01T24:00Z',
    '2024-01-01Z',
    '1 May 2024',
    '17',
  ])('do not include %s', (text) => expect(instantOf(text)).toBeUndefined());
});

describe('reading encoded payloads', () => {
  it('gives what decodeStruct gives', () => {
    const object = fc.dictionary(fc.string({ unit: 'grapheme' }), fc.jsonValue({ stringUnit: 'grapheme' }));
    fc.assert(
      fc.property(object, (value) => {
        const bytes = encodeStruct(value as JsonObject);
        expect(new StructReader(bytes).object(0, bytes.length, undefined)).toEqual(decodeStruct(bytes));
        expect(runAtOnce(new StructReader(bytes).objectInSteps(() => undefined))).toEqual(
          decodeStruct(bytes),
        );
      }),
      { seed: 1, numRuns: 40 },
    );
  });

  it('keeps what the paths reach, and no other field', () => {
    fc.assert(
      fc.property(payloads({ isWild: true }), fc.subarray(WILD_PATHS), (payload, paths) => {
        const bytes = encodeStruct({ ...payload, d: 1 });
        const read = new StructReader(bytes).object(
          0,
          bytes.length,
          projectionOf(paths.map((path) => path.split('.'))),
        );
        for (const path of paths) expect(valuesAt(read, path)).toEqual(valuesAt(payload, path));
        expect(read).not.toHaveProperty('d');
      }),
      { seed: 1 },
    );
  });

  it('takes the last of two entries with one key', () => {
    const bytes = Buffer.concat([encodeStruct({ a: { b: 1 } }), encodeStruct({ a: { c: 2 } })]);
    expect(new StructReader(bytes).object(0, bytes.length, projectionOf([['a', 'b']]))).toEqual({ a: {} });
  });
});
