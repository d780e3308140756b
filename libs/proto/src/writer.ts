/**
 * Encodes a message by going over it twice: once to measure it, and once to fill a buffer of that size.
 * protobufjs's writer makes an object for every tag and value instead, which costs a reply more than its search.
 */

/** The methods of protobufjs's writer that we use, with the same bytes as their result. */
export abstract class Writer {
  abstract uint32(value: number): this;
  /** A varint, from its unsigned halves. */
  abstract halves(low: number, high: number): this;
  abstract fixed32(value: number): this;
  abstract float(value: number): this;
  abstract double(value: number): this;
  abstract string(value: string): this;
  abstract bytes(value: Uint8Array): this;
  /** Begins a value that is preceded by its length. */
  abstract fork(): this;
  /** Ends it. */
  abstract ldelim(): this;

  bool(value: boolean): this {
    return this.uint32(value ? 1 : 0);
  }

  int32(value: number): this {
    return value < 0 ? this.halves(value >>> 0, 0xffffffff) : this.uint32(value);
  }

  /** From 0 to 2^53. A negative value becomes one that the reader refuses. */
  uint64(value: number): this {
    const isShort = value > -1 && value < 2 ** 32;
    return isShort ? this.uint32(value) : this.halves(value >>> 0, Math.floor(value / 2 ** 32) >>> 0);
  }
}

/** Up to this length, a loop copies faster than a call into Node. */
const SHORT = 32;
const KEPT_LENGTHS = 1 << 12;

function varintBytes(value: number): number {
  return value < 128 ? 1 : ((38 - Math.clz32(value)) / 7) | 0;
}

function utf8Bytes(text: string): number {
  if (text.length > SHORT) return Buffer.byteLength(text);
  for (let i = 0; i < text.length; i++) if (text.charCodeAt(i) > 127) return Buffer.byteLength(text);
  return text.length;
}

class Measurer extends Writer {
  size = 0;
  /** Of each string and each fork, in their order. An open fork has the size at its start. */
  lengths = new Uint32Array(KEPT_LENGTHS);
  private count = 0;
  private readonly open: number[] = [];

  reset(): void {
    this.size = this.count = this.open.length = 0;
    if (this.lengths.length > KEPT_LENGTHS) this.lengths = new Uint32Array(KEPT_LENGTHS);
  }

  uint32(value: number): this {
    return this.add(varintBytes(value >>> 0));
  }

  halves(low: number, high: number): this {
    return this.add(high === 0 ? varintBytes(low) : Math.ceil((64 - Math.clz32(high)) / 7));
  }

  fixed32(): this {
    return this.add(4);
  }

  float(): this {
    return this.add(4);
  }

  double(): this {
    return this.add(8);
  }

  string(value: string): this {
    const length = utf8Bytes(value);
    this.note(length);
    return this.add(varintBytes(length) + length);
  }

  bytes({ length }: Uint8Array): this {
    return this.add(varintBytes(length) + length);
  }

  fork(): this {
    this.open.push(this.count);
    this.note(this.size);
    return this;
  }

  ldelim(): this {
    const nth = this.open.pop()!;
    return this.add(varintBytes((this.lengths[nth] = this.size - this.lengths[nth]!)));
  }

  private add(bytes: number): this {
    this.size += bytes;
    return this;
  }

  private note(length: number): void {
    if (this.count === this.lengths.length) {
      const grown = new Uint32Array(4 * this.count);
      grown.set(this.lengths);
      this.lengths = grown;
    }
    this.lengths[this.count++] = length;
  }
}

class Filler extends Writer {
  private position = 0;
  private count = 0;

  constructor(
    private readonly buffer: Buffer,
    private readonly lengths: Uint32Array,
  ) {
    super();
  }

  uint32(value: number): this {
    const { buffer } = this;
    let rest = value >>> 0;
    for (; rest > 127; rest >>>= 7) buffer[this.position++] = rest | 128;
    buffer[this.position++] = rest;
    return this;
  }

  halves(low: number, high: number): this {
    for (; high > 0; low = (low >>> 7) | (high << 25), high >>>= 7) this.buffer[this.position++] = low | 128;
    return this.uint32(low);
  }

  fixed32(value: number): this {
    this.position = this.buffer.writeUInt32LE(value >>> 0, this.position);
    return this;
  }

  float(value: number): this {
    this.position = this.buffer.writeFloatLE(value, this.position);
    return this;
  }

  double(value: number): this {
    this.position = this.buffer.writeDoubleLE(value, this.position);
    return this;
  }

  string(value: string): this {
    const length = this.lengths[this.count++]!;
    const { buffer, position } = this.uint32(length);
    if (length > SHORT || length > value.length) buffer.write(value, position);
    else for (let i = 0; i < length; i++) buffer[position + i] = value.charCodeAt(i);
    this.position += length;
    return this;
  }

  bytes(value: Uint8Array): this {
    const { length } = value;
    const { buffer, position } = this.uint32(length);
    if (length > SHORT) buffer.set(value, position);
    else for (let i = 0; i < length; i++) buffer[position + i] = value[i]!;
    this.position += length;
    return this;
  }

  fork(): this {
    return this.uint32(this.lengths[this.count++]!);
  }

  ldelim(): this {
    return this;
  }
}

const measurer = new Measurer();

/** `write` must do the same both times, and encode nothing else meanwhile. */
export function encode<Message>(write: (writer: Writer, message: Message) => void, message: Message): Buffer {
  measurer.reset();
  write(measurer, message);
  const buffer = Buffer.allocUnsafe(measurer.size);
  write(new Filler(buffer, measurer.lengths), message);
  return buffer;
}
