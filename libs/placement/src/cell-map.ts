import type { Metric } from '@nearcast/engine';

/** Plain data, stored and sent by others. */
export interface CellMap {
  metric: Metric;
  dimension: number;
  centroids: Float32Array;
  shardOfCell: Uint32Array;
  /** The calibrated routing curve, in rising order of recall; three arrays of one length. */
  thresholds: Float32Array;
  recalls: Float32Array;
  meanShards: Float32Array;
  /** Whatever else routing and drift detection need, as numbers. */
  parameters: Float32Array;
}

/** One of the collection's own vectors, not in the sample, with its true nearest neighbours (itself left out). */
export interface Probe {
  query: Float32Array;
  /** Concatenated. */
  neighbours: Float32Array;
}
