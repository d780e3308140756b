import { type Interrupt, rowCount, VectorTable } from '@nearcast/engine';
import { type CellMap, type Fit, readParameters } from './cell-map';
import { cellSpace } from './space';

const TAIL_QUANTILE = 0.85;
/** Below the logarithm of any distance between two float32 vectors that differ. */
const LOG_OF_NO_DISTANCE = -200;
const MEDIAN_GROWTH = 1.25;
const TAIL_GROWTH = 1.5;
const SHARE_GROWTH = 1.25;
/** The largest share must also stand this many standard errors clear, as the largest of many is high by chance. */
const SHARE_STANDARD_ERRORS = 4;
/** Fewer vectors say nothing of a distribution. */
export const MIN_FIT_VECTORS = 100;

export async function measureFit(
  centroids: VectorTable,
  shardOfCell: Uint32Array,
  vectors: Float32Array,
  interrupt?: Interrupt,
): Promise<Fit> {
  const { rows, distances } = await centroids.nearest(vectors, 1, 'position', { interrupt });
  const counts = new Map<number, number>();
  for (const cell of rows) counts.set(shardOfCell[cell]!, (counts.get(shardOfCell[cell]!) ?? 0) + 1);
  distances.sort();
  const logDistance = (quantile: number): number =>
    Math.max(Math.log2(distances[Math.floor(quantile * distances.length)]!) / 2, LOG_OF_NO_DISTANCE);
  return {
    logMedianDistance: logDistance(0.5),
    logTailDistance: logDistance(TAIL_QUANTILE),
    largestShare: Math.max(...counts.values()) / rows.length,
  };
}

/** Whether a fresh sample, of about 2,000 vectors, is much farther from the centroids or much less even over shards. */
export async function hasDrifted(map: CellMap, sample: Float32Array): Promise<boolean> {
  const { trainedFit } = readParameters(map);
  const count = rowCount(sample, map.dimension);
  if (count < MIN_FIT_VECTORS) return false;
  const fit = await measureFit(
    await VectorTable.load(cellSpace(map), map.centroids),
    map.shardOfCell,
    sample,
  );
  const share = trainedFit.largestShare;
  const chance = SHARE_STANDARD_ERRORS * Math.sqrt((share * (1 - share)) / count);
  return (
    fit.logMedianDistance > trainedFit.logMedianDistance + Math.log2(MEDIAN_GROWTH) ||
    fit.logTailDistance > trainedFit.logTailDistance + Math.log2(TAIL_GROWTH) ||
    fit.largestShare > share * SHARE_GROWTH + chance
  );
}
