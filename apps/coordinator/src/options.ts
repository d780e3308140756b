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
}

export const OPTIONS = Symbol('CoordinatorOptions');
export const RUNTIME = Symbol('Runtime');
