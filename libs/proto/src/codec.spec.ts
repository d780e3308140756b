import { readdirSync } from 'node:fs';
import { join } from 'node:path';
import fc from 'fast-check';
import { Enum, type Field, type Namespace, Root, Type, Writer } from 'protobufjs';
import { type Codec, DecodeError } from './codec';
import * as internal from './generated/internal';
import * as published from './generated/public';

const PROTO = join(__dirname, '../proto');
const { PointWrite, ShardCommand, CollectionSettings } = internal;

function typesOf(folder: string, codecs: object): { name: string; type: Type; codec: Codec<unknown> }[] {
  const root = new Root();
  root.resolvePath = (_, file) =>
    file.startsWith('nearcast/') ? join(PROTO, file) : require.resolve(`protobufjs/${file}`);
  root.loadSync(readdirSync(join(PROTO, folder)).map((file) => `${folder}/${file}`)).resolveAll();
  const { nestedArray } = root.lookup(folder.split('/')) as Namespace;
  return nestedArray
    .filter((type) => type instanceof Type)
    .map((type) => ({
      name: type.name,
      type,
      codec: (codecs as Record<string, Codec<unknown>>)[type.name]!,
    }));
}

/** None is a zero, which one side writes and the other leaves out. */
const SCALARS: Record<string, fc.Arbitrary<unknown>> = {
  bool: fc.constant(true),
  int32: fc.integer().filter(Boolean),
  uint32: fc.integer({ min: 1, max: 2 ** 32 - 1 }),
  fixed32: fc.integer({ min: 1, max: 2 ** 32 - 1 }),
  uint64: fc.integer({ min: 1, max: Number.MAX_SAFE_INTEGER }),
  float: fc.float({ noNaN: true }).filter(Boolean),
  double: fc.double({ noNaN: true }).filter(Boolean),
  string: fc.string({ unit: 'binary', minLength: 1 }),
  bytes: fc.uint8Array({ minLength: 1 }),
};

function valuesOf({ type, resolvedType }: Field, depth: number): fc.Arbitrary<unknown> {
  if (resolvedType instanceof Enum)
    return fc.constantFrom(...Object.values(resolvedType.values).filter(Boolean));
  if (resolvedType === null) return SCALARS[type]!;
  if (resolvedType.name === 'Struct') return fc.constant({ fields: { key: { stringValue: 'text' } } });
  return resolvedType.name === 'Value'
    ? fc.constant({ boolValue: true })
    : messagesOf(resolvedType, depth + 1);
}

function messagesOf(type: Type, depth = 0): fc.Arbitrary<Record<string, unknown>> {
  const partOf = (field: Field) => {
    const values = valuesOf(field, depth);
    let value: fc.Arbitrary<unknown> = field.repeated ? fc.array(values, { maxLength: 3 }) : values;
    if (field.map) value = fc.dictionary(fc.string({ unit: 'binary' }), values, { maxKeys: 3 });
    return value.map((chosen) => ({ [field.name]: chosen }));
  };
  const isRequired = ({ options = {} }: Field) =>
    Object.keys(options).some((name) => name.includes('required'));
  const plain = type.fieldsArray.filter((field) => !field.partOf && (depth < 5 || isRequired(field)));
  const parts = [
    ...plain.map((field) => (isRequired(field) ? partOf(field) : fc.option(partOf(field)))),
    ...(depth < 5 ? type.oneofsArray : []).map((oneof) =>
      fc.option(fc.oneof(...oneof.fieldsArray.map(partOf))),
    ),
  ];
  return fc.tuple(...parts).map((chosen) => Object.assign({}, ...chosen));
}

const TYPES = [...typesOf('nearcast/v1', published), ...typesOf('nearcast/internal/v1', internal)];

it('reads and writes every message as protobufjs does', () => {
  expect(TYPES.length).toBeGreaterThan(100);
  for (const { type, codec } of TYPES) {
    const theirs = (bytes: Uint8Array) => type.toObject(type.decode(bytes), { longs: String, bytes: String });
    const property = fc.property(messagesOf(type), (message) => {
      const bytes = type.encode(message).finish();
      expect(theirs(codec.encode(codec.decode(bytes)))).toEqual(theirs(bytes));
    });
    fc.assert(property, { seed: 1, numRuns: 8 });
  }
});

it('gives each field its own value', () => {
  const { type } = TYPES.find(({ name, codec }) => name === 'PointWrite' && codec === PointWrite)!;
  const fields = { id: 'é😀', ifVersion: 2 ** 53 - 1, position: 7 };
  const bytes = type.encode({ ...fields, vector: [1.5, -2] }).finish();
  expect(PointWrite.decode(bytes)).toEqual({ ...fields, sparse: [], vector: Float32Array.of(1.5, -2) });
  expect(PointWrite.decode(type.encode({ ifVersion: 0 }).finish()).ifVersion).toBe(0);
});

it('reads a vector from any mix of packed and unpacked runs, at any alignment', () => {
  const runs = fc.array(fc.tuple(fc.boolean(), fc.array(fc.float({ noNaN: true }))));
  const property = fc.property(fc.string(), runs, (id, parts) => {
    const writer = Writer.create();
    for (const [isPacked, values] of parts) {
      writer.uint32(0x0a).string(id);
      if (isPacked) writer.uint32(0x12).bytes(new Uint8Array(Float32Array.from(values).buffer));
      else for (const value of values) writer.uint32(0x15).float(value);
    }
    const bytes = writer.finish();
    const expected = parts.flatMap(([, values]) => values);
    expect([...PointWrite.decode(bytes).vector]).toEqual(expected);
    expect([...PointWrite.consume(bytes).vector]).toEqual(expected);
  });
  fc.assert(property, { seed: 1 });
});

it('aligns the vectors of bytes that it may consume in place, and spares the fields around them', () => {
  const point = fc.record({
    id: fc.string(),
    payload: fc.uint8Array(),
    vector: fc.float32Array({ maxLength: 80, size: 'max', noNaN: true }),
  });
  const property = fc.property(fc.array(point), (points) => {
    const writer = Writer.create();
    for (const { id, payload, vector } of points) {
      writer.uint32(0x1a).fork().uint32(0x0a).string(id).uint32(0x1a).bytes(payload);
      writer.uint32(0x12).bytes(new Uint8Array(vector.buffer)).ldelim();
    }
    const bytes = writer.finish();
    const expected = published.UpsertRequest.decode(Buffer.from(bytes));
    const consumed = published.UpsertRequest.consume(bytes);
    expect(consumed).toEqual(expected);
    for (const { vector } of consumed.points.filter(({ vector }) => vector.length >= 32)) {
      expect(vector.buffer).toBe(bytes.buffer);
      expect(vector.byteOffset - bytes.byteOffset).toBeLessThan(bytes.length);
    }
  });
  fc.assert(property, { seed: 1 });
});

it('refuses a message that is cut short inside a field', () => {
  const { type } = TYPES.find(({ codec }) => codec === ShardCommand)!;
  const commands = messagesOf(type).map((message) => type.encode({ ...message, timeMs: undefined }).finish());
  const property = fc.property(commands, fc.nat(), (bytes, cut) => {
    fc.pre(bytes.length > 1);
    expect(() => ShardCommand.decode(bytes.subarray(0, 1 + (cut % (bytes.length - 1))))).toThrow(DecodeError);
  });
  fc.assert(property, { seed: 1 });
});

it('meets random bytes with a message that protobufjs also reads, or with DecodeError', () => {
  const bytes = fc.uint8Array({ max: 0x30, maxLength: 12 });
  const property = fc.property(fc.constantFrom(...TYPES), bytes, ({ type, codec }, input) => {
    let message: unknown;
    try {
      message = codec.decode(input);
    } catch (error) {
      expect(error).toBeInstanceOf(DecodeError);
      return;
    }
    // A Struct is passed on unread, and checked where it enters the system.
    if (type.fieldsArray.some((field) => field.resolvedType instanceof Type)) return;
    expect(type.verify(type.decode(codec.encode(message)))).toBeNull();
  });
  fc.assert(property, { seed: 1, numRuns: 1000 });
});

it.each<[Codec<unknown>, string, string]>([
  [PointWrite, '0a01ff', 'PointWrite.id is not valid UTF-8'],
  [PointWrite, '1203000000', 'PointWrite.vector is not a whole number of floats'],
  [PointWrite, '208080808080808010', 'PointWrite.if_version must be below 2^53'],
  [PointWrite, '0801', 'field 1 of PointWrite cannot have wire type 0'],
  [PointWrite, '2880', 'not a valid PointWrite'],
  [CollectionSettings, '1063', 'CollectionSettings.metric has the unknown value 99'],
  [CollectionSettings, '', 'CollectionSettings.metric is missing'],
])('names what is wrong with invalid input %#', (codec, hex, problem) => {
  expect(() => codec.decode(Buffer.from(hex, 'hex'))).toThrow(problem);
});

it('reads map entries that lack a key or a value, and lets the last of one key win', () => {
  const entries = ['2a030a0161', '2a0512030a0107', '2a080a016112030a0109', '2a030a0162'];
  const { sparse } = published.PointInput.decode(Buffer.from(entries.join(''), 'hex'));
  expect([...sparse!].map(([name, { indices }]) => [name, indices])).toEqual([
    ['a', [9]],
    ['', [7]],
    ['b', []],
  ]);
});

it('skips the fields of a later schema', () => {
  expect(PointWrite.decode(Buffer.from('78017202abcd0a0161', 'hex')).id).toBe('a');
});
