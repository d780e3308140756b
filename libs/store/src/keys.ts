/*
 * A key is a tuple whose bytes sort as its parts do, numbers before strings:
 *
 *   number   0x10 + n, then its n significant bytes, big-endian
 *   string   0x20, its UTF-8 with each 0x00 written as 0x00 0xff, then 0x00 0x01
 *
 * No part is a prefix of another, so the keys under a prefix are exactly those that start with its parts.
 */
import { CorruptionError } from './errors';

const NUMBER_TAG = 0x10;
const MAX_NUMBER_BYTES = 7;
const STRING_TAG = 0x20;
const ESCAPED_NUL = 0xff;
const END_OF_STRING = 0x01;
const LONE_SURROGATE = /\p{Surrogate}/u;

let scratch = Buffer.allocUnsafeSlow(1024);

export function encodeKey(...parts: (number | string)[]): Buffer {
  let mostBytes = 0;
  for (const part of parts) mostBytes += typeof part === 'number' ? 8 : 3 * part.length + 3;
  if (mostBytes > scratch.length) scratch = Buffer.allocUnsafeSlow(mostBytes);

  let end = 0;
  for (const part of parts) end = typeof part === 'number' ? writeNumber(part, end) : writeString(part, end);
  const key = Buffer.allocUnsafe(end);
  for (let i = 0; i < end; i++) key[i] = scratch[i]!;
  return key;
}

function writeNumber(value: number, start: number): number {
  if (!Number.isInteger(value) || value < 0 || value > 2 ** 53) {
    throw new RangeError(`a number in a key must be an integer from 0 to 2^53, but is ${value}`);
  }
  let length = 0;
  for (let bound = 1; value >= bound; bound *= 256) length++;
  scratch[start] = NUMBER_TAG + length;
  for (let i = length, rest = value; i > 0; i--, rest = Math.floor(rest / 256))
    scratch[start + i] = rest % 256;
  return start + length + 1;
}

function writeString(value: string, start: number): number {
  let end = start;
  scratch[end++] = STRING_TAG;
  let plain = 0;
  for (; plain < value.length; plain++) {
    const code = value.charCodeAt(plain);
    if (code === 0 || code > 0x7f) break;
    scratch[end++] = code;
  }
  if (plain < value.length) {
    // UTF-8 would turn every lone surrogate into U+FFFD, and so give two strings one key.
    if (LONE_SURROGATE.test(value)) {
      throw new RangeError(`a string in a key must be valid Unicode, but is ${JSON.stringify(value)}`);
    }
    for (const byte of Buffer.from(value.slice(plain))) {
      scratch[end++] = byte;
      if (byte === 0) scratch[end++] = ESCAPED_NUL;
    }
  }
  scratch[end++] = 0;
  scratch[end++] = END_OF_STRING;
  return end;
}

export function decodeKey(key: Buffer): (number | string)[] {
  const parts: (number | string)[] = [];
  let at = 0;
  while (at < key.length) {
    const tag = key[at++]!;
    if (tag === STRING_TAG) {
      let text = '';
      for (;;) {
        const nul = key.indexOf(0, at);
        if (nul < 0) throw malformed(key);
        text += key.toString('utf8', at, nul);
        at = nul + 2;
        if (key[nul + 1] === END_OF_STRING) break;
        if (key[nul + 1] !== ESCAPED_NUL) throw malformed(key);
        text += '\0';
      }
      parts.push(text);
    } else {
      const length = tag - NUMBER_TAG;
      if (length < 0 || length > MAX_NUMBER_BYTES || at + length > key.length) throw malformed(key);
      let value = 0;
      for (let i = 0; i < length; i++) value = value * 256 + key[at++]!;
      parts.push(value);
    }
  }
  return parts;
}

function malformed(key: Buffer): CorruptionError {
  return new CorruptionError(`key ${key.toString('hex')} is not an encoded tuple`);
}
