import { join } from 'node:path';
import fc from 'fast-check';
import { loadSync } from 'protobufjs';
import { DecodeError } from './codec';
import { AttributeVectorIntValue, Id } from './muopdb';

const root = loadSync(join(__dirname, '../proto/muopdb/muopdb.proto'));

function encodedByProtobufjs(name: string, message: object): Buffer {
  const type = root.lookupType(name);
  return Buffer.from(type.encode(type.fromObject(message)).finish());
}

describe("MuopDB's 64-bit integers", () => {
  it('keep every bit, signed or not, in the bytes that protobufjs writes', () => {
    const unsigned = fc.bigInt(0n, 2n ** 64n - 1n);
    const signed = fc.array(fc.bigInt(-(2n ** 63n), 2n ** 63n - 1n), { minLength: 1 });
    fc.assert(
      fc.property(unsigned, unsigned, signed, (lowId, highId, values) => {
        const id = encodedByProtobufjs('Id', { lowId: String(lowId), highId: String(highId) });
        expect(Id.decode(id)).toEqual({ lowId, highId });
        expect(Id.encode({ lowId, highId })).toEqual(id);
        const list = encodedByProtobufjs('AttributeVectorIntValue', { values: values.map(String) });
        expect(AttributeVectorIntValue.decode(list)).toEqual({ values });
        expect(AttributeVectorIntValue.encode({ values })).toEqual(list);
      }),
      { seed: 1 },
    );
  });

  it.each(['0880', `08${'80'.repeat(10)}01`])('are refused when cut short or too long: %s', (hex) => {
    expect(() => Id.decode(Buffer.from(hex, 'hex'))).toThrow(DecodeError);
  });
});
