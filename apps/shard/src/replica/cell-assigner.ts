import { CellIndex } from '@nearcast/placement';
import { Status, StatusError, toCellMap } from '@nearcast/platform';
import {
  type Assignment,
  CellMapRecord,
  type CollectionSpec,
  type Placement,
} from '@nearcast/proto/internal';
import { LRUCache } from 'lru-cache';
import { HOME_EPOCH } from '../rules/placements';
import type { ShardMachine } from './shard-machine';

const CACHE_BYTES = 256 * 1024 * 1024;

interface Cells {
  index: CellIndex;
  shardOfCell: readonly number[];
  centroidsEpoch: number;
  bytes: number;
}

export async function readCellMap(
  machine: ShardMachine,
  collection: number,
  epoch: number,
): Promise<CellMapRecord> {
  const value = await machine.state.store.get(machine.view.layout.cellMap(collection, epoch));
  if (value === undefined) throw new StatusError(Status.UNAVAILABLE, 'its cell map has just been replaced');
  return CellMapRecord.decode(value);
}

/** Finds the cells of vectors before they are logged. The replicas of a node share one index for each map. */
export class CellAssigner {
  /** By epoch alone: no two maps of a cluster have the same. */
  private readonly maps = new LRUCache<number, Cells, { machine: ShardMachine; spec: CollectionSpec }>({
    maxSize: CACHE_BYTES,
    sizeCalculation: (cells) => Math.min(cells.bytes, CACHE_BYTES),
    ignoreFetchAbort: true,
    async fetchMethod(epoch, _stale, { context: { machine, spec } }) {
      const record = await readCellMap(machine, spec.id, epoch);
      const index = new CellIndex(toCellMap(record, spec.settings));
      const { shardOfCell, centroidsEpoch = epoch } = record;
      return { index, shardOfCell, centroidsEpoch, bytes: 2 * record.centroids.byteLength };
    },
  });

  async assign(
    machine: ShardMachine,
    spec: CollectionSpec,
    epochs: readonly number[],
    vectors: readonly Float32Array[],
  ): Promise<Assignment[]> {
    const assignments: Assignment[] = [];
    for (const epoch of epochs) {
      if (epoch === HOME_EPOCH) continue;
      if (vectors.length === 0) {
        assignments.push({ epoch, cells: [], shards: [] });
        continue;
      }
      const { index, shardOfCell } = await this.maps.forceFetch(epoch, { context: { machine, spec } });
      const cells = [...(await index.assign(vectors))];
      assignments.push({ epoch, cells, shards: cells.map((cell) => shardOfCell[cell]!) });
    }
    return assignments;
  }

  /** Gives the epoch's owner of a placement's cell, or undefined if that is a cell of other centroids. */
  async ownersBy(
    machine: ShardMachine,
    spec: CollectionSpec,
    epoch: number,
  ): Promise<(placement: Placement) => number | undefined> {
    const { shardOfCell, centroidsEpoch } = await this.maps.forceFetch(epoch, { context: { machine, spec } });
    return (placement) => (placement.epoch >= centroidsEpoch ? shardOfCell[placement.cell] : undefined);
  }
}
