/** What the generated codecs need beyond protobufjs's reader and our writer. */
import { isUtf8 } from 'node:buffer';
import { Reader } from 'protobufjs/minimal';
import { type Codec, DecodeError } from './codec';
import { encode, type Writer } from './writer';

export type { Reader, Writer };

export const NO_BYTES: Uint8Array = new Uint8Array(0);
export const NO_FLOATS: Float32Array = new Float32Array(0);

/** Whether the bytes that are being decoded may be changed. */
let isConsuming = false;

export function codec<Message>(
  name: string,
  write: (writer: Writer, message: Message) => void,
  read: (reader: Reader, end: number) => Message,
): Codec<Message> {
  const decoder = (consumes: boolean) => (bytes: Uint8Array) => {
    const buffer = Buffer.isBuffer(bytes) ? bytes : Buffer.from(bytes.buffer, bytes.byteOffset, bytes.length);
    isConsuming = consumes;
    try {
      return read(Reader.create(buffer), buffer.length);
    } catch (cause) {
      if (cause instanceof DecodeError) throw cause;
      throw new DecodeError(`the bytes are not a valid ${name}: ${(cause as Error).message}`, { cause });
    }
  };
  return { encode: (message) => encode(write, message), decode: decoder(false), consume: decoder(true) };
}

/** Reads a length prefix and returns where the value ends. */
export function readEnd(reader: Reader): number {
  const end = reader.uint32() + reader.pos;
  if (end > reader.len) throw new RangeError('a field runs past the end of the message');
  return end;
}

export function expectEnd(reader: Reader, end: number): void {
  if (reader.pos !== end) throw new RangeError('a field runs past the end of its message');
}

/** Skips a field of a later schema. A known field with the wrong wire type is an error, not a missing value. */
export function skipField(reader: Reader, tag: number, known: readonly number[], message: string): void {
  const number = tag >>> 3;
  if (number === 0 || known.includes(number)) {
    throw new DecodeError(`field ${number} of ${message} cannot have wire type ${tag & 7}`);
  }
  reader.skipType(tag & 7);
}

export function readUint64(reader: Reader, field: string): number {
  let value = 0;
  for (let scale = 1, count = 0; count < 10 && reader.pos < reader.len; scale *= 128, count++) {
    const byte = reader.buf[reader.pos++]!;
    value += (byte & 127) * scale;
    if (byte < 128) {
      if (value > Number.MAX_SAFE_INTEGER) throw new DecodeError(`${field} must be below 2^53`);
      return value;
    }
  }
  throw new RangeError(`${field} is cut short`);
}

/** All 64 bits, unsigned. */
export function readBigint(reader: Reader): bigint {
  let value = 0n;
  for (let shift = 0n; shift < 70n && reader.pos < reader.len; shift += 7n) {
    const byte = reader.buf[reader.pos++]!;
    value |= BigInt(byte & 127) << shift;
    if (byte < 128) return BigInt.asUintN(64, value);
  }
  throw new RangeError('a 64-bit integer does not end');
}

/** Signed or not: a negative value is written as its two's complement. */
export function writeBigint(writer: Writer, value: bigint): void {
  const low = Number(BigInt.asUintN(32, value));
  const high = Number(BigInt.asUintN(32, value >> 32n));
  writer.halves(low, high);
}

export function readString(reader: Reader, field: string): string {
  const end = readEnd(reader);
  const start = reader.pos;
  reader.pos = end;
  const text = (reader.buf as Buffer).toString('utf8', start, end);
  if (text.includes('\ufffd') && !isUtf8(reader.buf.subarray(start, end))) {
    throw new DecodeError(`${field} is not valid UTF-8`);
  }
  return text;
}

export function readBytes(reader: Reader): Uint8Array {
  const end = readEnd(reader);
  const start = reader.pos;
  reader.pos = end;
  return reader.buf.subarray(start, end);
}

/** Little-endian float32 bytes as a vector: a view where they are aligned, otherwise one copy. */
export function floatsOf(bytes: Uint8Array): Float32Array {
  let aligned = bytes;
  if (bytes.byteOffset % 4 !== 0) {
    // Pooled buffers start at multiples of 8, and cost far less than an ArrayBuffer each.
    aligned = Buffer.allocUnsafe(bytes.length);
    aligned.set(bytes);
  }
  return new Float32Array(aligned.buffer, aligned.byteOffset, aligned.length >>> 2);
}

export function bytesOf(floats: Float32Array): Buffer {
  return Buffer.from(floats.buffer, floats.byteOffset, floats.byteLength);
}

function readPackedFloats(reader: Reader, field: string): Float32Array {
  const { buf } = reader;
  const tagAt = reader.pos - 1;
  const end = readEnd(reader);
  const start = reader.pos;
  reader.pos = end;
  if ((end - start) % 4 !== 0) throw new DecodeError(`${field} is not a whole number of floats`);
  const aligned = start - ((buf.byteOffset + start) % 4);
  if (aligned < start) {
    // Only the field's own tag and length may be overwritten: an earlier field may be a view too.
    if (!isConsuming || aligned < tagAt) return floatsOf(buf.subarray(start, end));
    buf.copyWithin(aligned, start, end);
  }
  return new Float32Array(buf.buffer, buf.byteOffset + aligned, (end - start) / 4);
}

/**
 * Reads one run of a `repeated float`, packed or not, after the values read so far.
 * A sender may split the field into any number of runs, so room doubles to keep the total linear.
 */
export function readFloats(reader: Reader, tag: number, before: Float32Array, field: string): Float32Array {
  let run: Float32Array;
  if ((tag & 7) === 2) {
    run = readPackedFloats(reader, field);
  } else {
    run = Float32Array.of(reader.float());
  }
  if (before.length === 0) return run;
  const length = before.length + run.length;
  let room = before.buffer;
  if (!grown.has(room) || room.byteLength < length * 4) {
    room = new ArrayBuffer(length * 8);
    grown.add(room);
    new Float32Array(room).set(before);
  }
  const all = new Float32Array(room, 0, length);
  all.set(run, before.length);
  return all;
}

const grown = new WeakSet<ArrayBufferLike>();

const ENTRY_KEY = 0x0a;

/** One entry of a map from strings. A sender may leave out the key or the value, which then is the zero. */
export function readEntry<Value>(
  reader: Reader,
  valueTag: number,
  readValue: () => Value,
  zero: () => Value,
  field: string,
): [string, Value] {
  const end = readEnd(reader);
  let key = '';
  let value: Value | undefined;
  while (reader.pos < end) {
    const tag = reader.uint32();
    if (tag === ENTRY_KEY) key = readString(reader, `a key of ${field}`);
    else if (tag === valueTag) value = readValue();
    else skipField(reader, tag, [1, 2], `an entry of ${field}`);
  }
  expectEnd(reader, end);
  return [key, value ?? zero()];
}

export function readEnum<Name extends string>(
  reader: Reader,
  names: Readonly<Record<number, Name>>,
  field: string,
): Name | undefined {
  const number = reader.int32();
  const name = names[number];
  if (name === undefined && number !== 0) {
    throw new DecodeError(`${field} has the unknown value ${number}; use ${Object.values(names).join(', ')}`);
  }
  return name;
}

export function present<Value>(value: Value | undefined, field: string): Value {
  if (value === undefined) throw new DecodeError(`${field} is missing`);
  return value;
}
