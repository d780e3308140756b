import type { Metric } from '@nearcast/engine';
import type { Softness } from './shard-scorer';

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

/** The thresholds for a larger k, one for each entry of `recalls`. */
export interface WideCurve {
  k: number;
  thresholds: Float32Array;
}

/** How well some vectors fit a map. */
export interface Fit {
  /** Base-2 logarithms of quantiles of the distance to the nearest centroid; a distance may exceed float32. */
  logMedianDistance: number;
  logTailDistance: number;
  /** The share of the vectors that the fullest shard gets. */
  largestShare: number;
}

export interface Parameters {
  softness: Softness;
  /** The k that CellMap.thresholds holds for. */
  k: number;
  trainedFit: Fit;
  /** In rising order of k. */
  wideCurves: WideCurve[];
}

const FORMAT_VERSION = 1;
const HEADER_LENGTH = 7;

export function encodeParameters({ softness, k, trainedFit, wideCurves }: Parameters): Float32Array {
  const { logMedianDistance, logTailDistance, largestShare } = trainedFit;
  const curves = wideCurves.flatMap((curve) => [curve.k, ...curve.thresholds]);
  return Float32Array.of(
    FORMAT_VERSION,
    softness.temperature,
    softness.blend,
    k,
    logMedianDistance,
    logTailDistance,
    largestShare,
    ...curves,
  );
}

/** Refuses a map of another version, or one whose arrays do not agree. */
export function readParameters(map: CellMap): Parameters {
  const { parameters, recalls } = map;
  if (parameters[0] !== FORMAT_VERSION) {
    throw new Error(
      `the cell map has format ${parameters[0] ?? 'none'}, but this release reads ${FORMAT_VERSION}`,
    );
  }
  const curveLength = 1 + recalls.length;
  const isWhole =
    parameters.length >= HEADER_LENGTH &&
    (parameters.length - HEADER_LENGTH) % curveLength === 0 &&
    recalls.length > 0 &&
    map.thresholds.length === recalls.length &&
    map.centroids.length === map.shardOfCell.length * map.dimension;
  if (!isWhole) throw new Error('the cell map is damaged: the lengths of its arrays do not agree');
  const wideCurves: WideCurve[] = [];
  for (let at = HEADER_LENGTH; at < parameters.length; at += curveLength) {
    wideCurves.push({ k: parameters[at]!, thresholds: parameters.subarray(at + 1, at + curveLength) });
  }
  return {
    softness: { temperature: parameters[1]!, blend: parameters[2]! },
    k: parameters[3]!,
    trainedFit: {
      logMedianDistance: parameters[4]!,
      logTailDistance: parameters[5]!,
      largestShare: parameters[6]!,
    },
    wideCurves,
  };
}
