import type { CellMapRecord, CollectionSettings, CollectionSpec } from '@nearcast/proto/internal';

/** A stored cell map in the form that placement works with. */
export function toCellMap(
  record: CellMapRecord,
  settings: CollectionSettings,
): Pick<CollectionSettings, 'metric' | 'dimension'> &
  Pick<CellMapRecord, 'centroids' | 'thresholds' | 'recalls' | 'meanShards' | 'parameters'> & {
    shardOfCell: Uint32Array;
  } {
  const { centroids, thresholds, recalls, meanShards, parameters } = record;
  return {
    metric: settings.metric,
    dimension: settings.dimension,
    centroids,
    shardOfCell: Uint32Array.from(record.shardOfCell),
    thresholds,
    recalls,
    meanShards,
    parameters,
  };
}

/** The epochs of the cell maps that a collection still needs. Epoch 0 has no map. */
export function epochsOf(spec: CollectionSpec): number[] {
  return [...new Set([...spec.readEpochs, ...spec.writeEpochs])].filter((epoch) => epoch !== 0);
}
