import type { CollectionSpec, Target } from '@nearcast/proto/internal';
import type { Cells } from '../replica/placement-pass';
import { HOME_EPOCH } from '../rules/placements';
import { SPREAD } from '../state/layout';

/** The one collection of a simulation. Its vectors are one whole number each. */
export const COLLECTION = 1;

export type Epochs = Pick<CollectionSpec, 'activeEpoch' | 'readEpochs' | 'writeEpochs'>;

export function specAt(revision: number, epochs: Epochs, id = COLLECTION): CollectionSpec {
  return {
    id,
    name: `collection ${id}`,
    revision,
    settings: {
      dimension: 1,
      metric: 'dot',
      type: 'flat',
      m: 4,
      efConstruction: 8,
      quantization: 'float32',
      multiTenant: false,
      payloadIndexes: [],
      textFields: [],
      defaultTtlSeconds: 0,
    },
    moving: false,
    ...epochs,
  };
}

export function targetOf(shard: number, revision = COLLECTION, tenant = SPREAD): Target {
  return { address: { clusterId: '', shard }, revision, collection: COLLECTION, tenant };
}

/** Cell maps without centroids: each epoch deals the vectors to the shards in a way of its own. */
export class DealtCells implements Cells {
  constructor(private readonly shardCount: number) {}

  ownerOf(epoch: number, value: number, home: number): number {
    return epoch === HOME_EPOCH ? home : (Math.imul(value + 31 * epoch, 0x9e3779b1) >>> 16) % this.shardCount;
  }

  readonly assign: Cells['assign'] = (machine, _spec, epochs, vectors) =>
    Promise.resolve(
      epochs
        .filter((epoch) => epoch !== HOME_EPOCH)
        .map((epoch) => {
          const shards = vectors.map((vector) => this.ownerOf(epoch, vector[0]!, machine.shard));
          return { epoch, cells: vectors.map((vector) => vector[0]!), shards };
        }),
    );

  /** A vector's value is its cell. The maps of even epochs pose as having new centroids. */
  readonly ownersBy: Cells['ownersBy'] = (machine, _spec, epoch) =>
    Promise.resolve(({ epoch: placedBy, cell }) =>
      placedBy === HOME_EPOCH || epoch % 2 === 0 ? undefined : this.ownerOf(epoch, cell, machine.shard),
    );
}
