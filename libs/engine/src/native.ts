import { loadAddon, type KernelExports } from './addon-loader';
import type { NativeSearch } from './native-search';
import type { IndexSettings, Metric } from './types';

/** The threads and the file-backed memory that the indexes of one engine share. */
export interface NativeRuntime {
  /** Copies the payloads and gives their addresses. A reference to a payload is its address, then its size. */
  storePayloads(payloads: readonly Uint8Array[]): Float64Array;
  /** Copies payloads that lie one after the other, to be freed one by one. Their address, or 0 if the disk refuses. */
  storePayloadRun(bytes: Uint8Array): number;
  /** Copies `count` payloads into `target`, one after the other. */
  readPayloads(references: Float64Array, count: number, target: Uint8Array): void;
  freePayloads(references: Float64Array, count: number): void;
  /**
   * Zeroed memory that the system can page out to a scratch file. It is ordinary memory if it is under 64 KB, or
   * if the disk has no room.
   */
  allocatePaged(bytes: number): ArrayBuffer;
  /** Detaches such a buffer, which frees and erases it without waiting for a garbage collection. */
  freePaged(buffer: ArrayBuffer): void;
  /** Erases from the scratch files every vector and payload that has been freed so far. */
  scrubScratch(): Promise<void>;
  /** Gives the system the free pages that the allocator keeps. */
  trimMemory(): Promise<void>;
  stats(): { mappedBytes: number; heapBytes: number; codeDistances: number; floatDistances: number };
  close(): void;
}

/** A pack file, mapped for reading. If a page is cut off or unreadable, it is damaged and reads as zeros. */
export interface NativeMapping {
  /** False if the bytes would have to come from the disk, or if the mapping is damaged. */
  copyIfResident(offset: number, target: Uint8Array): boolean;
  /** Their CRC-32C. Undefined in the same cases, and on processors for which the addon has no fast way. */
  checksumIfResident(offset: number, bytes: number, previous: number): number | undefined;
  isDamaged(): boolean;
  markDamaged(): void;
  /** The file stays mapped for the indexes that read from it. */
  close(): void;
}

/** A node has one row in each. Its facts are its norm (f64), the error of its code (f32) and its hash (u32). */
export type Column = 'vectors' | 'facts' | 'codes';

/** The first `count` nodes of an index in a pack file, with the offset of each column. */
export interface SavedNodes extends Record<Column, number> {
  mapping: NativeMapping;
  count: number;
}

/**
 * What an index keeps in ordinary memory: everything (`memory`), all but the vectors (`file`), or one bit a node
 * (`paged`). The rest is in a pack file or in scratch space, as are the saved codes of a small `file` index.
 */
export type Placement = 'memory' | 'file' | 'paged';

/**
 * The distinct vectors of a partition, numbered as nodes in order of arrival, and perhaps a graph over them.
 *
 * Methods that return a promise run on the engine's threads. Only probes may overlap each other; `add`, `kill`
 * and searches may overlap anything except an `adopt` into this index and its `prepareWrites`.
 */
export interface NativeIndex extends NativeSearch {
  /** The node of each vector, which is now live. */
  add(vectors: readonly Float32Array[]): Uint32Array;
  kill(node: number): void;
  isLive(node: number): boolean;
  size(): number;
  liveCount(): number;
  memoryBytes(): number;
  /** As written, one after the other. */
  readVectors(nodes: Uint32Array): Float32Array;
  /** The live nodes in these pairs of a first node and an end, whose bit is set in the mask if there is one. */
  countLive(ranges: Uint32Array, mask: Uint32Array | undefined): number;
  /** Those in [from, end). */
  liveNodes(from: number, end: number): Uint32Array;

  rowBytes(column: Column): number;
  /** Copies the rows of these nodes into `target`. Unless they are few, another thread waits for the disk. */
  gather(column: Column, nodes: Uint32Array, target: Uint8Array): Promise<void> | undefined;
  /** Appends the saved nodes before `end`, as live, to an index that has no others. */
  restore(saved: SavedNodes, end: number): void;
  /** Reads the saved nodes from their pack file from now on. Resolves when their former places are freed. */
  remap(saved: SavedNodes): Promise<void> | undefined;
  mappedPack(): number | undefined;
  isDamaged(): boolean;
  /** Spares the first `add` of a large index the work of listing all nodes for the search for duplicates. */
  prepareWrites(): Promise<void> | undefined;

  /** A quantizer's model that suits the live vectors. */
  train(quantization: IndexSettings['quantization']): Promise<Float32Array>;
  /** Appends those live nodes in [from, end) of `old` that it has not yet. */
  adopt(old: NativeIndex, from: number, end: number): Promise<void>;
  /** Appends these nodes of `old` in this order, live or not. It must have none of them yet. */
  adoptNodes(old: NativeIndex, nodes: Uint32Array): Promise<void>;
  /** Adopts the rest, after which `old` may only be disposed. Gives the new number of each old node. */
  takeOver(old: NativeIndex): Uint32Array;
  /** Cuts a running or later repair short. */
  interrupt(): void;
  dispose(): Promise<void> | undefined;
}

export interface NativeIndexOptions {
  dimension: number;
  metric: Metric;
  placement: Placement;
  /** Empty for an index without codes. */
  model: Float32Array;
  graph: { m: number; efConstruction: number } | undefined;
}

interface EngineAddon extends KernelExports {
  Runtime: new (folder: string, threads: number) => NativeRuntime;
  Index: new (runtime: NativeRuntime, options: NativeIndexOptions) => NativeIndex;
  Mapping: new (fileDescriptor: number, packNumber: number, bytes: number) => NativeMapping;
}

export function engineAddon(): EngineAddon {
  return loadAddon('engine') as EngineAddon;
}
