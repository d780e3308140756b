import { decodeKey, encodeKey } from '@nearcast/store';
import { PACK_VERSION } from './pack-file';

export interface BlockAddress {
  file: number;
  offset: number;
  bytes: number;
  /** Starts the block's chain of checksums. */
  seed: number;
}

/** What the engine must know of a checkpoint without reading it. */
export interface BlockFacts {
  /** The block reflects every change up to this one, and none after `latestLogIndex`. */
  logIndex: number;
  latestLogIndex: number;
  points: number;
  /** What the partition takes when it is loaded. */
  memoryBytes: number;
  /** No point in it expires before this. */
  earliestExpiryMs: number;
  /** Tells whether the settings have changed since. */
  settingsDigest: number;
  /** Whether it has payload, text or sparse indexes. */
  hasAttributes: boolean;
  /** Whether its vectors, codes or model may hold something of a point that it no longer has. */
  hasDeadVectors: boolean;
  /** Whether it was saved with indexing left to do. */
  isUnfinished: boolean;
}

/** The latest checkpoint of a partition. */
export interface Block extends BlockAddress, BlockFacts {
  /** Whether the table also has an IndexState for it. */
  hasState: boolean;
}

/** A tuple of whole numbers, each as short as its value allows. */
export function encodeBlock(block: Block): Buffer {
  return encodeKey(
    PACK_VERSION,
    block.file,
    block.offset,
    block.bytes,
    block.seed,
    block.logIndex,
    block.latestLogIndex,
    block.points,
    Math.ceil(block.memoryBytes),
    block.earliestExpiryMs === Infinity
      ? 0
      : Math.min(2 ** 53, Math.max(1, Math.floor(block.earliestExpiryMs))),
    block.settingsDigest,
    Number(block.hasAttributes) +
      2 * Number(block.hasDeadVectors) +
      4 * Number(block.isUnfinished) +
      8 * Number(block.hasState),
  );
}

/** A newer version cannot get here: it would lie in a newer pack file, which the engine refuses to open. */
export function decodeBlock(value: Buffer): Block {
  const numbers = decodeKey(value) as number[];
  return {
    file: numbers[1]!,
    offset: numbers[2]!,
    bytes: numbers[3]!,
    seed: numbers[4]!,
    logIndex: numbers[5]!,
    latestLogIndex: numbers[6]!,
    points: numbers[7]!,
    memoryBytes: numbers[8]!,
    earliestExpiryMs: numbers[9]! || Infinity,
    settingsDigest: numbers[10]!,
    hasAttributes: (numbers[11]! & 1) !== 0,
    hasDeadVectors: (numbers[11]! & 2) !== 0,
    isUnfinished: (numbers[11]! & 4) !== 0,
    hasState: (numbers[11]! & 8) !== 0,
  };
}
