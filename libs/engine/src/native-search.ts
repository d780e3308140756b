/** What narrows a search, or deepens it. The arrays are copied. */
export interface SearchOptions {
  /** One bit a node. Only nodes whose bit is set are found, and a walk may give way to a scan of them. */
  mask?: Uint32Array | undefined;
  /** Nodes to score exactly. */
  candidates?: Uint32Array | undefined;
  /** Nodes to scan, as pairs of a first node and an end. They lie before `scanFrom`, and do not overlap. */
  ranges?: Uint32Array | undefined;
  /**
   * Coarse codes are re-ranked down to this many times the place of the last node that entered the results.
   * Without it, or with 0, they are passed over for exact distances.
   */
  depth?: number | undefined;
}

export interface ProbeOptions {
  k: number;
  /** Only nodes before this one are searched, live or dead. */
  end: number;
  /** Walks the graph. Without this, `candidates` or `ranges`, a probe scans. */
  ef?: number;
  /** These two have an entry for each probe, and are otherwise as in SearchOptions. */
  candidates?: Uint32Array[];
  ranges?: Uint32Array[];
  depth?: number;
  /** Lets int8 codes alone choose the results of a scan. */
  trustCodes?: boolean;
}

export interface SearchWork {
  codeDistances: number;
  exactDistances: number;
  /** Whether it came to a scan of every node that the mask allows. */
  scannedAll: boolean;
}

/** The methods of a NativeIndex that build and search its graph. */
export interface NativeSearch {
  /** Makes room in the graph. */
  reserve(nodes: number): Promise<void> | undefined;
  /**
   * Links the next nodes before `end` for one turn, and gives how many are linked in all. It leaves `sparedThreads`
   * unused, but never all.
   */
  link(end: number, sparedThreads: number): Promise<number>;
  repair(): Promise<void>;
  saveLinks(from: number, end: number): Uint32Array;
  /** Takes the next piece of a graph of `total` nodes, and gives how many are linked so far. */
  restoreLinks(words: Uint32Array, total: number): number;

  /**
   * Ranks the live nodes among: what a walk of width `ef` finds (0 for none), those of `options`, and all from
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
    options?: SearchOptions,
  ): number;
  /** One more turn of about a millisecond. Gives the pairs once the search is done. */
  resume(ticket: number): Float64Array | undefined;
  /** Frees a ticket, done or not. */
  abandon(ticket: number): void;
  /**
   * Lets helper threads begin up to 256 searches without options. `efforts` has a k, an ef and a depth for each.
   * Until `stopBatch`, no index of the runtime may be changed or disposed, so the event loop must not turn.
   */
  startBatch(vectors: readonly Float32Array[], efforts: Float64Array): void;
  /** As `search`, for each query in turn. Gives -1 for one that must be asked alone, as it is heavy or wrong. */
  awaitAnswer(nth: number, pairs: Float64Array): number;
  /** Returns how many of the first queries have answers, which can still be read. */
  stopBatch(): number;
  /** Of the search of this index that ended last. */
  lastWork(): SearchWork;
  /**
   * Searches for each node's own vector as if that node were absent. Gives k pairs for each: a key, and the
   * least depth of re-ranking that finds it.
   */
  probe(nodes: Uint32Array, options: ProbeOptions): Promise<Float64Array>;
  /** How many times larger the errors of these nodes' codes are than they would be under another model. */
  compareModel(model: Float32Array, nodes: Uint32Array): Promise<number>;
}
