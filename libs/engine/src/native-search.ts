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

/** The methods of a NativeIndex that build and search its graph. */
export interface NativeSearch {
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
