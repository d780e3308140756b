import { crc32 } from '@node-rs/crc32';

export const SLOT_COUNT = 16_384;

/**
 * The slot of a point id or a tenant: the CRC-32 of the UTF-8 bytes of the name, a NUL and the key, put through
 * MurmurHash3's 32-bit finalizer, modulo SLOT_COUNT. Stored data is laid out by it, so it never changes.
 */
export function slotOf(collectionName: string, key: string): number {
  // A CRC is linear, so regular keys would fill its low bits in regular patterns; the finalizer breaks them.
  let hash = crc32(`${collectionName}\0${key}`);
  hash = Math.imul(hash ^ (hash >>> 16), 0x85ebca6b);
  hash = Math.imul(hash ^ (hash >>> 13), 0xc2b2ae35);
  return (hash ^ (hash >>> 16)) & (SLOT_COUNT - 1);
}

/** The shard of each slot: one contiguous run a shard, in the given order, with lengths within one of each other. */
export function evenSlotMap(shards: readonly number[]): Uint32Array {
  if (shards.length === 0 || shards.length > SLOT_COUNT) {
    throw new RangeError(`a slot map needs 1 to ${SLOT_COUNT} shards, not ${shards.length}`);
  }
  return new Uint32Array(SLOT_COUNT).map(
    (_, slot) => shards[Math.floor((slot * shards.length) / SLOT_COUNT)]!,
  );
}
