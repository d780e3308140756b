import fc from 'fast-check';
import { Writer as Reference } from 'protobufjs/minimal';
import { encode } from './writer';

const unsigned = (bits: number) =>
  fc
    .tuple(fc.nat(bits), fc.integer({ min: -1, max: 1 }))
    .map(([power, step]) => Math.min(2 ** bits - 1, 2 ** power + step));

const { field } = fc.letrec<{ field: [string, any] }>((tie) => ({
  field: fc.oneof(
    { maxDepth: 4 },
    fc.tuple(fc.constant('uint32'), unsigned(32)),
    fc.tuple(fc.constant('uint64'), unsigned(53)),
    fc.tuple(fc.constant('uint64'), fc.maxSafeInteger()),
    fc.tuple(fc.constant('int32'), fc.integer()),
    fc.tuple(fc.constant('fixed32'), unsigned(32)),
    fc.tuple(fc.constant('bool'), fc.boolean()),
    fc.tuple(fc.constant('float'), fc.float({ noNaN: true })),
    fc.tuple(fc.constant('double'), fc.double({ noNaN: true })),
    fc.tuple(fc.constant('string'), fc.string({ maxLength: 200, size: 'medium' })),
    fc.tuple(fc.constant('string'), fc.string({ unit: 'binary' })),
    fc.tuple(fc.constant('bytes'), fc.uint8Array({ maxLength: 300, size: 'medium' })),
    fc.tuple(fc.constant('fork'), fc.array(tie('field'))),
  ),
}));

function write(writer: any, fields: [string, any][]) {
  for (const [method, value] of fields) {
    if (method === 'fork') write(writer.fork(), value).ldelim();
    else writer[method](value);
  }
  return writer;
}

function expectSameBytes(fields: [string, any][]) {
  expect(encode(write, fields).toString('hex')).toBe(
    write(Reference.create(), fields).finish().toString('hex'),
  );
}

describe('the writer', () => {
  it('gives the bytes that protobufjs gives', () => {
    fc.assert(fc.property(fc.array(field, { size: 'medium' }), expectSameBytes), { seed: 1, numRuns: 300 });
  });

  it('measures a message of more strings than it keeps room for, and then a small one', () => {
    expectSameBytes([['fork', Array.from({ length: 20_000 }, (_, i) => ['fork', [['string', `id-${i}`]]])]]);
    expectSameBytes([['string', 'é']]);
  });
});
