import type { CollectionSpec } from '@nearcast/proto/internal';

export function collectionSpec(id: number, name: string, revision = id): CollectionSpec {
  return {
    id,
    name,
    revision,
    settings: {
      dimension: 2,
      metric: 'cosine',
      type: 'hnsw',
      m: 16,
      efConstruction: 200,
      quantization: 'int8',
      multiTenant: false,
      payloadIndexes: [],
      textFields: [],
      defaultTtlSeconds: 0,
    },
    activeEpoch: 0,
    readEpochs: [0],
    moving: false,
    writeEpochs: [0],
  };
}
