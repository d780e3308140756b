import type { FrameReader } from '../packs/frames';

/**
 * What differs between the back ends: a graph over the first nodes of a NativeIndex. Deletes do not change a
 * graph; searches pass through dead nodes until a rebuild leaves them out.
 *
 * Of the asynchronous methods only probes may overlap. Searches may overlap anything.
 */
export interface Graph {
  /** Nodes from this number on are the tail, which searches scan. */
  readonly linked: number;
  /** Beyond this a scan is used instead. */
  readonly maxEf: number;
  /** What the NativeIndex does not count. */
  readonly memoryBytes: number;
  /** Links the next nodes before `end`, for one short turn. */
  link(end: number): Promise<void>;
  /** Gives a path to nodes that pruning cut off, as far as the back end can. */
  repair(): Promise<void>;
  /** Searches the graph and the tail, with the result of NativeIndex.search. */
  search(vector: Float32Array, k: number, ef: number, pairs: Float64Array): number;
  /** Up to `count` evenly drawn nodes that `probe` can search for as if the graph had never seen them. */
  probeNodes(count: number): Uint32Array;
  /** The k best keys that a search of width `ef` finds for each node, among the other linked nodes. */
  probe(nodes: Uint32Array, k: number, ef: number): Promise<Float64Array>;
  /** Frames, none of them empty. Some nodes must be linked. */
  save(): AsyncIterable<Uint8Array>;
  /** Reads what `save` gave, up to the end of the section. The index already holds the nodes. */
  restore(frames: FrameReader, linked: number): Promise<void>;
}
