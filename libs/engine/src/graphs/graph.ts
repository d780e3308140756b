import type { FrameReader } from '../packs/frames';

/** The nodes that pass a filter. */
export interface NodeMask {
  /** Bit (n & 31) of word (n >>> 5) for node n. Nodes past its end do not match. */
  nodes: Uint32Array;
  count: number;
}

/** How hard one search tries. */
export interface Reach {
  k: number;
  /** The width of the walk, or the number of lists to read. */
  ef: number;
  /** As in SearchOptions. */
  depth: number;
}

export interface GraphQuery extends Reach {
  /** As the NativeIndex holds them, so packed under a bit metric. */
  vector: Float32Array;
  mask: NodeMask | undefined;
}

/**
 * What spares a search from scanning the first nodes of a NativeIndex: a graph of either back end, or inverted
 * lists. Deletes do not change it; searches pass through dead nodes until a rebuild leaves them out.
 *
 * Of the asynchronous methods only probes may overlap. Searches may overlap anything.
 */
export interface Graph {
  readonly kind: 'graph' | 'lists';
  /** Nodes from this number on are the tail, which searches scan. */
  readonly linked: number;
  /** Beyond this a scan is used instead. For lists it is their number. */
  readonly maxEf: number;
  /** What the NativeIndex does not count. */
  readonly memoryBytes: number;
  /** Links the next nodes before `end`, for one short turn. */
  link(end: number): Promise<void>;
  /** Gives a path to nodes that pruning cut off, as far as the back end can. */
  repair(): Promise<void>;
  /** Searches the graph and the tail, with the result of NativeIndex.search. */
  search(query: GraphQuery, pairs: Float64Array): number;
  /** Up to `count` evenly drawn nodes that `probe` can search for as if the graph had never seen them. */
  probeNodes(count: number): Uint32Array;
  /** Searches for each node among the other linked nodes, with the result of NativeIndex.probe. */
  probe(nodes: Uint32Array, reach: Reach): Promise<Float64Array>;
  /** Frames, none of them empty. Some nodes must be linked. */
  save(): AsyncIterable<Uint8Array>;
  /** Reads what `save` gave, up to the end of the section. The index already holds the nodes. */
  restore(frames: FrameReader, linked: number): Promise<void>;
}
