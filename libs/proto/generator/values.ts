import { type DescField, ScalarType } from '@bufbuild/protobuf';
import { isMuopdb, typeName } from './names';

/** How one value of a field looks in TypeScript and on the wire. */
export interface ValueCode {
  type: string;
  wireType: 0 | 1 | 2 | 5;
  /** The value of an absent field; a type without one is `undefined` when absent. */
  zero?: string;
  /** An expression that makes a message with no field set. */
  empty?: string;
  /** An expression that reads it from `r`. */
  read: string;
  /** A statement that writes `value`, after its tag, to `w`. */
  write(value: string): string;
}

/** These stay encoded, so that payloads cross every hop without being parsed. */
const OPAQUE = new Set(['google.protobuf.Struct', 'google.protobuf.Value']);

function plain(method: string, type: string, wireType: ValueCode['wireType'], zero: string): ValueCode {
  return { type, wireType, zero, read: `r.${method}()`, write: (value) => `w.${method}(${value});` };
}

const BYTES: ValueCode = { ...plain('bytes', 'Uint8Array', 2, 'wire.NO_BYTES'), read: 'wire.readBytes(r)' };

/** Our own 64-bit integers stay below 2^53 and are numbers. MuopDB's use every bit. */
function bigintCode(read: string): ValueCode {
  return {
    type: 'bigint',
    wireType: 0,
    zero: '0n',
    read,
    write: (value) => `wire.writeBigint(w, ${value});`,
  };
}

const BIGINTS = new Map([
  [ScalarType.UINT64, bigintCode('wire.readBigint(r)')],
  [ScalarType.INT64, bigintCode('BigInt.asIntN(64, wire.readBigint(r))')],
]);

function scalarCode(scalar: ScalarType, label: string): ValueCode {
  switch (scalar) {
    case ScalarType.BOOL:
      return plain('bool', 'boolean', 0, 'false');
    case ScalarType.INT32:
      return plain('int32', 'number', 0, '0');
    case ScalarType.UINT32:
      return plain('uint32', 'number', 0, '0');
    case ScalarType.FIXED32:
      return plain('fixed32', 'number', 5, '0');
    case ScalarType.UINT64:
      return { ...plain('uint64', 'number', 0, '0'), read: `wire.readUint64(r, ${label})` };
    case ScalarType.FLOAT:
      return plain('float', 'number', 5, '0');
    case ScalarType.DOUBLE:
      return plain('double', 'number', 1, '0');
    case ScalarType.STRING:
      return { ...plain('string', 'string', 2, "''"), read: `wire.readString(r, ${label})` };
    case ScalarType.BYTES:
      return BYTES;
    default:
      throw new Error(`${label}: the generator has no codec for ${ScalarType[scalar]}`);
  }
}

/** The field's name as errors quote it. */
export function labelOf(field: DescField): string {
  return `'${field.parent.name}.${field.name}'`;
}

/** Of a list or a map, the code for one of its values. */
export function valueCode(field: DescField): ValueCode {
  const label = labelOf(field);
  if (field.enum !== undefined) {
    const type = typeName(field.enum);
    const read = `wire.readEnum(r, namesOf${type}, ${label})`;
    return {
      type,
      wireType: 0,
      read: field.fieldKind === 'list' || field.oneof ? `wire.present(${read}, ${label})` : read,
      write: (value) => `w.int32(numbersOf${type}[${value}]);`,
    };
  }
  if (field.message === undefined) {
    const wide = isMuopdb(field.parent.file) ? BIGINTS.get(field.scalar) : undefined;
    return wide ?? scalarCode(field.scalar, label);
  }
  if (OPAQUE.has(field.message.typeName)) return { ...BYTES, zero: undefined };
  const type = typeName(field.message);
  return {
    type,
    wireType: 2,
    empty: `read${type}(r, r.pos)`,
    read: `read${type}(r, wire.readEnd(r))`,
    write: (value) => `write${type}(w.fork(), ${value}); w.ldelim();`,
  };
}
