import { LIMITS } from '@nearcast/platform';
import type * as api from '@nearcast/proto';
import type * as internal from '@nearcast/proto/internal';
import { checkCollectionName, checkRange, requestIdOf } from '../validation/fields';
import { Refusal } from '../validation/refusal';

export function parseCreate(request: api.CreateCollectionRequest): internal.CreateCollectionRequest {
  const { name, dimension, index } = request;
  checkCollectionName('name', name);
  if (dimension === undefined) {
    throw new Refusal(
      `dimension is required: the number of values in each vector, from 1 to ${LIMITS.dimension}`,
    );
  }
  checkRange('dimension', dimension, 1, LIMITS.dimension);
  checkIndex(index);
  const settings: internal.CollectionSettings = {
    dimension,
    metric: request.metric ?? 'cosine',
    type: index?.type ?? 'hnsw',
    m: index?.m ?? 16,
    efConstruction: index?.efConstruction ?? 200,
    quantization: request.quantization ?? 'int8',
    multiTenant: false,
    payloadIndexes: [],
    textFields: [],
    defaultTtlSeconds: 0,
  };
  return { name, settings, requestId: requestIdOf(request) };
}

export function parseUpdate(request: api.UpdateCollectionRequest): internal.UpdateCollectionRequest {
  const { collection: name, index, quantization } = request;
  checkCollectionName('collection', name);
  checkIndex(index);
  return { name, ...index, quantization, requestId: requestIdOf(request) };
}

export function parseDelete(request: api.DeleteCollectionRequest): internal.DeleteCollectionRequest {
  checkCollectionName('collection', request.collection);
  return { name: request.collection, requestId: requestIdOf(request) };
}

function checkIndex(index: api.IndexSettings | undefined): void {
  checkRange('index.m', index?.m, 2, 128);
  checkRange('index.ef_construction', index?.efConstruction, 4, 4096);
}
