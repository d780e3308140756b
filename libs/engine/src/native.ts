import { loadAddon, type KernelExports } from './addon-loader';
import type { NativeSearch } from './native-search';
import type { IndexSettings, Metric } from './types';

/** The threads and the file-backed memory that the indexes of one engine share. */
export interface NativeRuntime {
  /** Copies the payloads and gives their addresses. A reference to a payload is its address, then its size. */
  storePayloads(payloads: readonly Uint8Array[]): Float64Array;
  /** Copies `count` payloads into `target`, one after the other. */
  readPayloads(references: Float64Array, count: number, target: Uint8Array): void;
  freePayloads(references: Float64Array, count: number): void;
  stats(): { mappedBytes: number; heapBytes: number; codeDistances: number; floatDistances: number };
  close(): void;
}

/**
 * The distinct vectors of a partition, numbered as nodes in order of arrival, and perhaps a graph over them.
 *
 * Methods that return a promise run on the engine's threads. Only probes may overlap each other; `add`, `kill`
 * and searches may overlap anything except an `adopt` into this index.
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

  /** A quantizer's model that suits the live vectors. */
  train(quantization: IndexSettings['quantization']): Promise<Float32Array>;
  /** Appends those live nodes in [from, end) of `old` that it has not yet. */
  adopt(old: NativeIndex, from: number, end: number): Promise<void>;
  /** Adopts the rest, after which `old` may only be disposed. Gives the new number of each old node. */
  takeOver(old: NativeIndex): Uint32Array;
  /** Cuts a running or later repair short. */
  interrupt(): void;
  dispose(): Promise<void> | undefined;
}

export interface NativeIndexOptions {
  dimension: number;
  metric: Metric;
  /** Empty for an index without codes. */
  model: Float32Array;
  graph: { m: number; efConstruction: number } | undefined;
}

interface EngineAddon extends KernelExports {
  Runtime: new (folder: string, threads: number) => NativeRuntime;
  Index: new (runtime: NativeRuntime, options: NativeIndexOptions) => NativeIndex;
}

export function engineAddon(): EngineAddon {
  return loadAddon('engine') as EngineAddon;
}
