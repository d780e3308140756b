/*
 * LevelDB does not verify its table checksums on reads, so a stored value ends with the CRC-32C of its key
 * and itself, little-endian. The checksum comes last so that the value keeps the alignment of its buffer.
 */
import { crc32c } from '@node-rs/crc32';
import { CorruptionError } from './errors';

export const CHECKSUM_BYTES = 4;

/** Writes the stored form of a value at the start of `target`, and returns that part of `target`. */
export function seal(key: Buffer, value: Uint8Array, target: Buffer): Buffer {
  target.set(value);
  const end = target.writeUInt32LE(crc32c(value, crc32c(key)), value.length);
  return target.subarray(0, end);
}

export function unseal(key: Buffer, stored: Buffer, folder: string): Buffer {
  const length = stored.length - CHECKSUM_BYTES;
  if (length >= 0) {
    const value = stored.subarray(0, length);
    if (crc32c(value, crc32c(key)) === stored.readUInt32LE(length)) return value;
  }
  throw new CorruptionError(`the value of key ${key.toString('hex')} in ${folder} fails its checksum`);
}
