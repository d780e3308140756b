export interface CoordinatorOptions {
  data: string;
  name: string;
  /** Every coordinator's address, this one's included. */
  join: string[];
  /** The shape that a new cluster is founded with, once `nodes` shard nodes have joined. */
  shards: number;
  replicas: number;
  nodes: number;
  /** Points for each shard at which a collection's cells are first trained. */
  trainingThreshold: number;
  /** A folder or an `s3://` URL. */
  backups?: string | undefined;
  backupKey?: string | undefined;
  s3Endpoint?: string | undefined;
  backupEveryMs?: number | undefined;
  backupKeep: number;
  /** How long a node may be silent before its replicas are rebuilt elsewhere. */
  deadNodeAfterMs: number;
  /** What all moves together may copy. */
  rebalanceBytesPerSecond: number;
  /** A shard above either of these splits. */
  splitBytes: number;
  splitQueriesPerSecond: number;
  /** The window over which load is judged. */
  rebalanceEveryMs: number;
}

export const OPTIONS = Symbol('CoordinatorOptions');
export const RUNTIME = Symbol('Runtime');
