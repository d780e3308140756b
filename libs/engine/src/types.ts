export type Metric = 'cosine' | 'euclidean' | 'dot';
export type Backend = 'native' | 'hnswlib-node';
export type Kernel = 'auto' | 'avx512' | 'avx2' | 'neon' | 'portable';

export interface IndexSettings {
  dimension: number;
  metric: Metric;
  type: 'hnsw' | 'flat';
  m: number;
  efConstruction: number;
  quantization: 'int8' | 'float32';
}

/** `payload` is opaque bytes. The engine copies what it keeps. */
export interface Point {
  id: string;
  version: number;
  vector: Float32Array;
  payload: Uint8Array;
}

export type Change = Point | { id: string; deleted: true };

export interface PartitionKey {
  shard: number;
  collection: number;
  tenant: string;
}

/** The truth that a partition derives from. */
export interface PartitionSource {
  /** The log index that the source reflects now: whatever is read after this call is at least that new. */
  logIndex(): number;
  /** Every point, in pages. Not a snapshot: changes made meanwhile also arrive through Partition.apply. */
  scan(): AsyncIterable<Point[]>;
  /**
   * The present state of each id changed after `logIndex`, in pages (an id may repeat); undefined if the
   * journal no longer reaches back that far.
   */
  changesSince(logIndex: number): Promise<AsyncIterable<Change[]> | undefined>;
  /** A checkpoint of `logIndex` is synced, so the journal up to it may go. */
  checkpointed(logIndex: number): Promise<void>;
}

export type Effort = { kind: 'recall'; target: number } | { kind: 'ef'; ef: number } | { kind: 'exact' };

export interface Query {
  vector: Float32Array;
  k: number;
  effort: Effort;
  withPayload: boolean;
  withVector: boolean;
}

/**
 * Scores are exact, and higher is better. `distance` is 1 - score for cosine, the true distance for
 * Euclidean and -score for dot. `vector` is as written, not normalized.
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

/** The indexes of one tenant of one collection on one shard. */
export interface Partition {
  /**
   * Called after the source holds these changes, one call at a time, with rising logIndex. Once it resolves
   * every later search sees them. It never waits for a load or for graph building, never rejects for lack
   * of disk, and yields the event loop during a large batch.
   */
  apply(changes: readonly Change[], logIndex: number): Promise<void>;
  /**
   * One result a query, best first (compareHits). Never holds the event loop for more than a few
   * milliseconds; rejects with SearchCancelledError once `cancelled()` is true.
   */
  search(queries: readonly Query[], cancelled?: () => boolean): Promise<Hit[][]>;
  /** Resolves when all points applied before the call are linked, repair is done and ef is calibrated. */
  optimize(): Promise<void>;
  /** Does not load. */
  stats(): PartitionStats;
}

export interface EngineStats {
  kernel: string;
  loadedPartitions: number;
  /** Leaves out file pages that the operating system can reclaim. */
  memoryBytes: number;
  mappedBytes: number;
  packBytes: number;
  /** How many distances searches have computed so far, on codes and on float32 vectors. */
  codeDistances: number;
  floatDistances: number;
}

/** What is worth a log line or a metric. */
export type EngineEvent =
  | { type: 'loaded'; key: PartitionKey; from: 'checkpoint' | 'source'; points: number; seconds: number }
  | { type: 'rebuilt'; key: PartitionKey; reason: string; points: number; seconds: number }
  | { type: 'checkpointed'; key: PartitionKey; logIndex: number; bytes: number }
  | { type: 'checkpointDiscarded'; key: PartitionKey; reason: string }
  | { type: 'checkpointFailed'; key: PartitionKey; error: Error }
  | { type: 'indexingFailed'; key: PartitionKey; error: Error }
  | { type: 'vacuumed'; freedBytes: number }
  | { type: 'vacuumFailed'; error: Error };
