import { isUtf8 } from 'node:buffer';
import {
  BOOL_VALUE,
  ENTRY_KEY,
  ENTRY_VALUE,
  LIST_VALUE,
  MEMBER,
  NULL_VALUE,
  NUMBER_VALUE,
  STRING_VALUE,
  STRUCT_VALUE,
} from './format';

/**
 * Says what keeps these bytes from being a JSON object, as words that follow "payload"; undefined if nothing
 * does. It builds no values. The object itself is level 1, and each object or list inside adds one.
 *
 * Accepted bytes go to clients as they are, so they must mean the same to every protobuf library: unknown
 * fields, and fields that a parser would merge, are refused.
 */
export function checkStruct(bytes: Uint8Array, maxDepth: number): string | undefined {
  try {
    new StructChecker(bytes, maxDepth).entries(bytes.length, 1);
    return undefined;
  } catch (error) {
    if (error instanceof Flaw) return error.message;
    throw error;
  }
}

class Flaw extends Error {}

const MALFORMED = 'is not a well-formed google.protobuf.Struct';
const NO_KIND = 'has a Value with no kind set; send null_value for null';
/** Up to this length a loop over ASCII is faster than a call into the runtime. */
const SHORT_TEXT_BYTES = 64;

class StructChecker {
  private at = 0;

  constructor(
    private readonly bytes: Uint8Array,
    private readonly maxDepth: number,
  ) {}

  entries(end: number, depth: number): void {
    this.enter(depth);
    while (this.at < end) {
      const entryEnd = this.memberEnd(end);
      let hasValue = false;
      while (this.at < entryEnd) {
        const tag = this.bytes[this.at++];
        if (tag === ENTRY_KEY) this.text(this.fieldEnd(entryEnd));
        else if (tag === ENTRY_VALUE && !hasValue) {
          this.value(this.fieldEnd(entryEnd), depth);
          hasValue = true;
        } else throw new Flaw(MALFORMED);
      }
      if (!hasValue) throw new Flaw(NO_KIND);
    }
  }

  private items(end: number, depth: number): void {
    this.enter(depth);
    while (this.at < end) this.value(this.memberEnd(end), depth);
  }

  private value(end: number, depth: number): void {
    if (this.at === end) throw new Flaw(NO_KIND);
    switch (this.bytes[this.at++]) {
      case NULL_VALUE:
        if (this.bytes[this.at++] !== 0) throw new Flaw(MALFORMED);
        break;
      case BOOL_VALUE:
        if (this.bytes[this.at++]! > 1) throw new Flaw(MALFORMED);
        break;
      case NUMBER_VALUE:
        this.at += 8;
        // All eleven exponent bits are set in NaN and the infinities, and in nothing else.
        if (this.at === end && (this.bytes[end - 1]! & 0x7f) === 0x7f && this.bytes[end - 2]! >= 0xf0) {
          throw new Flaw('has a number that is NaN or infinite');
        }
        break;
      case STRING_VALUE:
        this.text(this.fieldEnd(end));
        break;
      case STRUCT_VALUE:
        this.entries(this.fieldEnd(end), depth + 1);
        break;
      case LIST_VALUE:
        this.items(this.fieldEnd(end), depth + 1);
        break;
      default:
        throw new Flaw(MALFORMED);
    }
    if (this.at !== end) throw new Flaw(MALFORMED);
  }

  private enter(depth: number): void {
    if (depth > this.maxDepth) throw new Flaw(`is nested deeper than the limit of ${this.maxDepth} levels`);
  }

  private text(end: number): void {
    let from = this.at;
    if (end - from <= SHORT_TEXT_BYTES) while (from < end && this.bytes[from]! < 0x80) from++;
    if (from < end && !isUtf8(this.bytes.subarray(from, end)))
      throw new Flaw('has text that is not valid UTF-8');
    this.at = end;
  }

  private memberEnd(limit: number): number {
    if (this.bytes[this.at++] !== MEMBER) throw new Flaw(MALFORMED);
    return this.fieldEnd(limit);
  }

  /** Reads a length, and returns where the field ends: never after `limit`. */
  private fieldEnd(limit: number): number {
    let length = 0;
    for (let scale = 1; this.at < limit && scale <= 2 ** 28; scale *= 128) {
      const byte = this.bytes[this.at++]!;
      length += (byte & 0x7f) * scale;
      if (byte < 0x80 && this.at + length <= limit) return this.at + length;
      if (byte < 0x80) break;
    }
    throw new Flaw(MALFORMED);
  }
}
