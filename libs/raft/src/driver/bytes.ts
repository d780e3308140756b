/** Indexes, terms and lengths take 48 bits, little-endian. */
const NUMBER_BYTES = 6;

/** Collects numbers and byte strings, and copies each byte string once. */
export class ByteWriter {
  private readonly parts: (number | Uint8Array)[] = [];
  length = 0;

  number(value: number): this {
    this.parts.push(value);
    this.length += NUMBER_BYTES;
    return this;
  }

  bytes(value: Uint8Array): this {
    this.number(value.length).parts.push(value);
    this.length += value.length;
    return this;
  }

  text(value: string): this {
    return this.bytes(Buffer.from(value));
  }

  finish(): Buffer {
    const buffer = Buffer.allocUnsafe(this.length);
    let offset = 0;
    for (const part of this.parts) {
      if (typeof part === 'number') {
        offset = buffer.writeUIntLE(part, offset, NUMBER_BYTES);
      } else {
        buffer.set(part, offset);
        offset += part.length;
      }
    }
    return buffer;
  }
}

/** Reads what a ByteWriter wrote. Byte strings are views of the input. */
export class ByteReader {
  private readonly buffer: Buffer;
  private offset = 0;

  constructor(input: Uint8Array) {
    this.buffer = Buffer.from(input.buffer, input.byteOffset, input.length);
  }

  get atEnd(): boolean {
    return this.offset === this.buffer.length;
  }

  number(): number {
    return this.buffer.readUIntLE(this.skip(NUMBER_BYTES), NUMBER_BYTES);
  }

  /** The element of `choices` that the next number names. */
  choice<T>(choices: readonly T[]): T {
    const code = this.number();
    if (code >= choices.length) throw new RangeError(`unknown code ${code} in a Raft message`);
    return choices[code]!;
  }

  bytes(): Buffer {
    return this.buffer.subarray(this.skip(this.number()), this.offset);
  }

  text(): string {
    return this.bytes().toString();
  }

  private skip(length: number): number {
    const start = this.offset;
    if (start + length > this.buffer.length) throw new RangeError('a Raft message is cut short');
    this.offset += length;
    return start;
  }
}
