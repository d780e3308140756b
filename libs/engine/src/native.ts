import { loadAddon, type KernelExports } from './addon-loader';
import type { Metric } from './types';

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

export interface ProbeOptions {
  k: number;
  /** Only nodes before this one are searched, live or dead. */
  end: number;
  /** Walks the graph. With neither this nor `candidates`, a probe scans. */
  ef?: number;
  /** The nodes to rank, for each probe. */
  candidates?: Uint32Array[];
  /** Lets the codes alone choose the results of a scan. */
  trustCodes?: boolean;
}

/**
 * The distinct vectors of a partition, numbered as nodes in order of arrival, and perhaps a graph over them.
 *
 * Methods that return a promise run on the engine's threads. Only probes may overlap each other; `add`, `kill`
 * and searches may overlap anything except an `adopt` into this index.
 */
export interface NativeIndex {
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
  train(): Promise<Float32Array>;
  /** Appends those live nodes in [from, end) of `old` that it has not yet. */
  adopt(old: NativeIndex, from: number, end: number): Promise<void>;
  /** Adopts the rest, after which `old` may only be disposed. Gives the new number of each old node. */
  takeOver(old: NativeIndex): Uint32Array;
  /** Cuts a running or later repair short. */
  interrupt(): void;
  dispose(): Promise<void> | undefined;

  /** Makes room in the graph. */
  reserve(nodes: number): Promise<void> | undefined;
  /** Links the next nodes before `end` for one turn, and gives how many are linked in all. */
  link(end: number): Promise<number>;
  repair(): Promise<void>;
  saveLinks(from: number, end: number): Uint32Array;
  /** Takes the next piece of a graph of `total` nodes, and gives how many are linked so far. */
  restoreLinks(words: Uint32Array, total: number): number;

  /**
   * Ranks the live nodes among: what a walk of width `ef` finds (0 for none), `candidates`, and all from
   * `scanFrom` on. If those are fewer than k, it scans everything. The result is (node, key) pairs: the k
   * lowest keys in order, and all ties with the last. A key is a distance, or a negated similarity.
   *
   * Returns the number of pairs written, or a negative ticket if the search needs more turns.
   */
  search(
    vector: Float32Array,
    k: number,
    ef: number,
    scanFrom: number,
    pairs: Float64Array,
    candidates?: Uint32Array,
  ): number;
  /** One more turn of about a millisecond. Gives the pairs once the search is done. */
  resume(ticket: number): Float64Array | undefined;
  /** Frees a ticket, done or not. */
  abandon(ticket: number): void;
  /** Searches for each node's own vector as if that node were absent. Gives k keys for each. */
  probe(nodes: Uint32Array, options: ProbeOptions): Promise<Float64Array>;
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
