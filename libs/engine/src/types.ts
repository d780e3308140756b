/** Under `hamming` and `jaccard` every value of a vector is 0 or 1, and the engine keeps one bit of each. */
export type Metric = 'cosine' | 'euclidean' | 'dot' | 'hamming' | 'jaccard';
export type Backend = 'native' | 'hnswlib-node';
export type Kernel = 'auto' | 'avx512' | 'avx2' | 'neon' | 'portable';

export interface IndexSettings {
  /** 0 for a partition without dense vectors. */
  dimension: number;
  metric: Metric;
  type: 'hnsw' | 'flat' | 'ivf';
  m: number;
  efConstruction: number;
  quantization: 'int8' | 'float32' | 'binary' | 'rabitq' | 'product';
}

export interface PayloadIndex {
  /** Dotted. */
  path: string;
  type: 'keyword' | 'number' | 'boolean' | 'datetime';
}

export interface TextField {
  path: string;
  /** One of LANGUAGES. */
  language: string;
}

/** What gives filters and text their meaning, whether or not the indexes are built yet. */
export interface PayloadSchema {
  payloadIndexes: readonly PayloadIndex[];
  textFields: readonly TextField[];
}

export interface PartitionSettings extends IndexSettings, PayloadSchema {
  /** Whether `rank` is asked of it. If not, its text is indexed only once a filter needs that. */
  ranksTerms: boolean;
  /** Set while many points are being removed. More dead nodes are then borne, so that one rebuild clears them all. */
  expectsDeletions?: boolean;
}

/** Invariant: the indices rise, and each has one finite value. */
export interface SparseVector {
  name: string;
  indices: readonly number[];
  values: Float32Array;
}

/** `payload` is an encoded Struct. The engine copies what it keeps. */
export interface Point {
  id: string;
  version: number;
  vector: Float32Array;
  payload: Uint8Array;
  sparse?: readonly SparseVector[] | undefined;
  /** No read sees the point once its source's time has reached this. */
  expiresAtMs?: number | undefined;
}

export type Change = Point | { id: string; deleted: true };

export interface PartitionKey {
  shard: number;
  collection: number;
  /** Tells the partitions of one collection apart. A number that was dropped is never used again. */
  part: number;
}

/** The truth that a partition derives from. */
export interface PartitionSource {
  /** The log index that the source reflects now: whatever is read after this call is at least that new. */
  logIndex(): number;
  /** The time that points expire by. It never goes back. */
  timeMs(): number;
  /** About how many points it has, without reading them. Too many does no harm. */
  size(): Promise<number>;
  /** How many ids the journal holds after `logIndex`, repeats included. It may stop counting at `limit`. */
  countChanges(logIndex: number, limit: number): Promise<number>;
  /** Every point, in pages. Not a snapshot: changes made meanwhile also arrive through Partition.apply. */
  scan(): AsyncIterable<Point[]>;
  /**
   * The present state of each id changed after `logIndex`, in pages (an id may repeat); undefined if the
   * journal no longer reaches back that far.
   */
  changesSince(logIndex: number): Promise<AsyncIterable<Change[]> | undefined>;
  /** A checkpoint of `logIndex` is synced, or there is none at all, so the journal up to it may go. */
  checkpointed(logIndex: number): Promise<void>;
}

export type Effort = { kind: 'recall'; target: number } | { kind: 'ef'; ef: number } | { kind: 'exact' };

/** An encoded Struct that checkFilter accepts. Absent, it matches every point. */
export type Filter = Uint8Array | undefined;

/** How a partition answered one query. */
export interface Plan {
  strategy: 'scan' | 'graph' | 'lists' | 'postings';
  points: number;
  /** Those that pass the filter. */
  matches: number;
  /** The width of the walk, or the number of lists read; otherwise 0. */
  ef: number;
  /** Points that were compared with the query, and those of them that were then scored exactly. */
  candidates: number;
  reranked: number;
  /** The filter's paths that an index answered, and those for which payloads were read. */
  indexedPaths: string[];
  scannedPaths: string[];
  filterMs: number;
  searchMs: number;
}

interface RankedQuery {
  k: number;
  filter?: Filter;
  withPayload: boolean;
  onPlan?: ((plan: Plan) => void) | undefined;
  /** Told the size of the hits' payloads and vectors before they are read. What it throws fails the call. */
  onContents?: ((bytes: number) => void) | undefined;
}

export interface LongTail {
  key: PartitionKey;
  /** Those that wait to be linked. */
  points: number;
}

export interface Query extends RankedQuery {
  vector: Float32Array;
  effort: Effort;
  withVector: boolean;
}

/** What BM25 needs to know of all of a tenant's points, for one text. Those of several partitions add up. */
export interface TextStatistics {
  /** Points that have at least one word. */
  documents: number;
  words: number;
  /** How many documents have each term of the text, in an order that the text and the schema alone decide. */
  frequencies: number[];
}

/** A query of an inverted index. Only points that share a term with it are hits, and `distance` is -score. */
export interface TermQuery extends RankedQuery {
  terms:
    | {
        kind: 'text';
        text: string;
        /** The partition's own if absent. */ statistics?: TextStatistics | undefined;
      }
    | { kind: 'sparse'; vector: SparseVector };
}

/** Asks for points in the order of `orderKey`, then of id. */
export interface Listing {
  filter?: Filter;
  orderBy?: { path: string; descending: boolean } | undefined;
  after?: Pick<Listed, 'orderKey' | 'id'> | undefined;
  limit: number;
  /** A page that has points ends once their payloads take this much. Undefined leaves payloads out. */
  payloadBytes: number | undefined;
}

export interface Listed {
  id: string;
  version: number;
  /** Compares byte by byte, in any partition, with the direction built in. Empty without `orderBy`. */
  orderKey: Uint8Array;
  payload: Uint8Array | undefined;
}

/** How many points have a value, in the field or in the array that it holds. */
export interface ValueCount {
  value: string | number | boolean | null;
  count: number;
}

/**
 * Scores are exact, and higher is better. `distance` is 1 - score for cosine and Jaccard, the true distance for
 * Euclidean and Hamming, and -score for dot. `vector` is as written, not normalized.
 */
export interface Hit {
  id: string;
  version: number;
  score: number;
  distance: number;
  payload: Uint8Array | undefined;
  vector: Float32Array | undefined;
}

export interface PartitionStats {
  loaded: boolean;
  points: number;
  /** Distinct vectors that wait for the graph. They are searchable meanwhile. */
  unindexed: number;
}

/** What is known of a collection's partitions on one shard without loading any. */
export interface IndexSummary {
  /** Vectors, payloads and texts that wait for an index. They are searchable meanwhile. */
  unindexed: number;
  /** The recall@10 that calibration measured at each target asked, in the worst partition; 1 for exact scans. */
  recalls: number[];
}

/** The indexes of one tenant of one collection on one shard. Every read yields and cancels as `search` does. */
export interface Partition {
  /**
   * Called after the source holds these changes, one call at a time, with rising logIndex. Once it resolves
   * every later search sees them. It never waits for a load or for graph building, never rejects for lack
   * of disk, and yields the event loop during a large batch. An unloaded partition leaves the changes in the
   * source's journal.
   */
  apply(changes: readonly Change[], logIndex: number): Promise<void>;
  /**
   * Has the engine look, soon, whether the journal or new settings call for background work. `apply` does so too:
   * this is for after a restart. Waits only while many partitions are queued.
   */
  tend(): Promise<void>;
  /**
   * One result a query, best first (compareHits). Never holds the event loop for more than a few
   * milliseconds; rejects with SearchCancelledError once `cancelled()` is true.
   */
  search(queries: readonly Query[], cancelled?: () => boolean): Promise<Hit[][]>;
  rank(queries: readonly TermQuery[], cancelled?: () => boolean): Promise<Hit[][]>;
  textStatistics(texts: readonly string[], cancelled?: () => boolean): Promise<TextStatistics[]>;
  count(filter: Filter, cancelled?: () => boolean): Promise<number>;
  list(listing: Listing, cancelled?: () => boolean): Promise<{ points: Listed[]; more: boolean }>;
  /** Every value, in no order; undefined if there are more than `limit`. */
  countValues(
    query: { path: string; filter?: Filter; limit: number },
    cancelled?: () => boolean,
  ): Promise<ValueCount[] | undefined>;
  /** Resolves when all points applied before the call are linked, repair is done and ef is calibrated. */
  optimize(): Promise<void>;
  /** Does not load. */
  stats(): PartitionStats;
}

export interface EngineStats {
  kernel: string;
  loadedPartitions: number;
  /** Unloaded partitions that wait for background work, or for a look at whether they need any. */
  backlogPartitions: number;
  /** Totals since the start. */
  loads: number;
  evictions: number;
  /** Includes loads and rebuilds under way. Leaves out file pages that the operating system can reclaim. */
  memoryBytes: number;
  /** Infinity if there is no budget. */
  budgetBytes: number;
  mappedBytes: number;
  packFiles: number;
  packBytes: number;
  /** The part of `packBytes` that no partition uses. */
  packGarbageBytes: number;
  /** How many distances searches have computed so far, on codes and on float32 vectors. */
  codeDistances: number;
  floatDistances: number;
}

/** What is worth a log line or a metric. */
export type EngineEvent =
  | { type: 'loaded'; key: PartitionKey; from: 'checkpoint' | 'source'; points: number; seconds: number }
  | { type: 'evicted'; key: PartitionKey; bytes: number }
  | { type: 'overBudget'; key: PartitionKey; bytes: number; budgetBytes: number }
  | { type: 'rebuilt'; key: PartitionKey; reason: string; points: number; seconds: number }
  | { type: 'checkpointed'; key: PartitionKey; logIndex: number; bytes: number }
  | { type: 'checkpointDiscarded'; key: PartitionKey; reason: string }
  | { type: 'checkpointFailed'; key: PartitionKey; error: Error }
  | { type: 'indexingFailed'; key: PartitionKey; error: Error }
  | { type: 'purged'; rewrittenPartitions: number; seconds: number }
  | { type: 'vacuumed'; freedBytes: number }
  | { type: 'vacuumFailed'; error: Error };
