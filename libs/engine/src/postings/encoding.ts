const MAX_VARINT_BYTES = 5;

/** Reads uint32 varints: seven bits a byte, the lowest first. */
export class VarintReader {
  constructor(
    private readonly bytes: Uint8Array,
    public offset = 0,
  ) {}

  next(): number {
    let byte = this.bytes[this.offset++]!;
    if (byte < 0x80) return byte;
    let value = byte & 0x7f;
    for (let shift = 7; byte >= 0x80; shift += 7) {
      byte = this.bytes[this.offset++]!;
      value |= (byte & 0x7f) << shift;
    }
    return value >>> 0;
  }

  /** A string is its length and its UTF-16 units. */
  nextString(): string {
    let text = '';
    for (let left = this.next(); left > 0; left--) text += String.fromCharCode(this.next());
    return text;
  }

  nextEquals(text: string): boolean {
    if (this.next() !== text.length) return false;
    for (let i = 0; i < text.length; i++) if (this.next() !== text.charCodeAt(i)) return false;
    return true;
  }
}

export class VarintWriter {
  bytes = new Uint8Array(256);
  length = 0;

  clear(): this {
    this.length = 0;
    return this;
  }

  add(value: number): this {
    if (this.length + MAX_VARINT_BYTES > this.bytes.length) {
      const grown = new Uint8Array(2 * this.bytes.length);
      grown.set(this.bytes);
      this.bytes = grown;
    }
    let rest = value;
    for (; rest >= 0x80; rest >>>= 7) this.bytes[this.length++] = rest | 0x80;
    this.bytes[this.length++] = rest;
    return this;
  }

  addString(text: string): this {
    this.add(text.length);
    for (let i = 0; i < text.length; i++) this.add(text.charCodeAt(i));
    return this;
  }

  copyTo(target: Uint8Array, offset: number): void {
    // Most runs are a few bytes long, and a view of them would cost more than the loop.
    for (let i = 0; i < this.length; i++) target[offset + i] = this.bytes[i]!;
  }
}

const float = new Float32Array(1);
const bits = new Uint32Array(float.buffer);

export function bitsOfFloat(value: number): number {
  float[0] = value;
  return bits[0]!;
}

export function floatOfBits(value: number): number {
  bits[0] = value;
  return float[0]!;
}
