import { fromJson, toBinary } from '@bufbuild/protobuf';
import { StructSchema } from '@bufbuild/protobuf/wkt';
import { encodeStruct, type JsonObject } from '@nearcast/proto';
import fc from 'fast-check';
import { finish } from '../search/testing/rehearsal';
import { sortedStruct } from './sorted-struct';

it('gives the bytes of the sorting encoder for those of one that keeps the order of keys', () => {
  const key = fc.stringMatching(/^[a-cé]{0,3}$/);
  const { object } = fc.letrec((tie) => ({
    value: fc.oneof(
      { maxDepth: 4 },
      fc.constantFrom(null, true, 1.5, '', '*', 'x'.repeat(200)),
      fc.array(tie('value'), { maxLength: 3 }),
      tie('object'),
    ),
    object: fc.dictionary(key, tie('value'), { maxKeys: 4 }),
  }));
  const property = fc.property(object as fc.Arbitrary<JsonObject>, (json) => {
    const given = toBinary(StructSchema, fromJson(StructSchema, json));
    const before = given.slice();
    expect(finish(sortedStruct(given))).toEqual(Buffer.from(encodeStruct(json)));
    expect(given).toEqual(before);
  });
  fc.assert(property, { seed: 1 });
});

it('can be paused within a long list', () => {
  const steps = sortedStruct(encodeStruct({ a: { $in: Array.from({ length: 2000 }, (_, at) => at) } }));
  expect(steps.next().done).toBe(false);
});
