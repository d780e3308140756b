/** Checks each setting alone. The coordinator checks them together, because it knows those that stay. */
import { LANGUAGES } from '@nearcast/engine';
import { LIMITS } from '@nearcast/platform';
import type * as api from '@nearcast/proto';
import type * as internal from '@nearcast/proto/internal';
import type { ChosenEmbedder } from '../embedding/embedders';
import { checkCollectionName, checkCount, checkRange, requestIdOf } from '../validation/fields';
import { checkFieldPath } from '../validation/filter';
import { checkGraphSchema } from '../validation/labels';
import { quote, Refusal } from '../validation/refusal';
import { isBitMetric } from '../validation/vector';

export const DEFAULT_LANGUAGE = 'english';

/** @param embedder What the request's `embedder` stands for. */
export function parseCreate(
  request: api.CreateCollectionRequest,
  embedder?: ChosenEmbedder,
): internal.CreateCollectionRequest {
  const { name, dimension = embedder?.dimension, metric = 'cosine', index } = request;
  checkCollectionName('name', name);
  if (dimension === undefined) {
    throw new Refusal(
      `dimension is required: the number of values in each vector, up to ${LIMITS.dimension}, ` +
        'or 0 for a collection without dense vectors. With an embedder it may be left out',
    );
  }
  checkRange('dimension', dimension, 0, LIMITS.dimension);
  if (embedder) checkEmbedderFits(embedder, dimension);
  checkIndex(index);
  const { graphSchema } = request;
  if (graphSchema) checkGraphSchema(graphSchema);
  const settings: internal.CollectionSettings = {
    dimension,
    metric,
    type: index?.type ?? 'hnsw',
    m: index?.m ?? 16,
    efConstruction: index?.efConstruction ?? 200,
    quantization: request.quantization ?? (isBitMetric(metric) ? 'binary' : 'int8'),
    multiTenant: request.multiTenant,
    payloadIndexes: parsePayloadIndexes(request.payloadIndexes, []),
    textFields: parseTextFields(request.textFields, []),
    defaultTtlSeconds: request.defaultTtlSeconds,
    tenantQuota: request.tenantQuota,
    embedder: embedder?.settings,
    graphSchema: graphSchema?.nodeLabels.length || graphSchema?.edgeLabels.length ? graphSchema : undefined,
  };
  return { name, settings, requestId: requestIdOf(request) };
}

export function parseUpdate(request: api.UpdateCollectionRequest): internal.UpdateCollectionRequest {
  const { collection: name, index, dropTextFields, dropPayloadIndexes } = request;
  checkCollectionName('collection', name);
  checkIndex(index);
  if (request.graphSchema) checkGraphSchema(request.graphSchema);
  return {
    name,
    ...index,
    quantization: request.quantization,
    textFields: parseTextFields(request.textFields, dropTextFields),
    payloadIndexes: parsePayloadIndexes(request.payloadIndexes, dropPayloadIndexes),
    dropTextFields,
    dropPayloadIndexes,
    defaultTtlSeconds: request.defaultTtlSeconds,
    tenantQuota: request.tenantQuota,
    graphSchema: request.graphSchema,
    requestId: requestIdOf(request),
  };
}

export function parseDelete(request: api.DeleteCollectionRequest): internal.DeleteCollectionRequest {
  checkCollectionName('collection', request.collection);
  return { name: request.collection, requestId: requestIdOf(request) };
}

export function checkEmbedderFits({ settings, dimension }: ChosenEmbedder, wanted: number): void {
  if (dimension === wanted) return;
  throw new Refusal(
    `dimension is ${wanted}, but embedder ${quote(settings.name)} gives vectors of ${dimension} values`,
  );
}

function checkIndex(index: api.IndexSettings | undefined): void {
  checkRange('index.m', index?.m, 2, 128);
  checkRange('index.ef_construction', index?.efConstruction, 4, 4096);
}

function parseTextFields(fields: api.TextField[], dropped: string[]): internal.TextField[] {
  checkPaths('text_fields', fields, dropped, LIMITS.textFields);
  return fields.map(({ path, language }, position) => ({
    path,
    language: parseLanguage(`text_fields[${position}].language`, language),
  }));
}

export function parseLanguage(field: string, given: string): string {
  const language = given === '' ? DEFAULT_LANGUAGE : given.toLowerCase();
  if (LANGUAGES.includes(language)) return language;
  throw new Refusal(`${field} is ${quote(given)}, but must be one of ${LANGUAGES.join(', ')}`);
}

function parsePayloadIndexes(indexes: api.PayloadIndex[], dropped: string[]): internal.PayloadIndex[] {
  checkPaths('payload_indexes', indexes, dropped, LIMITS.payloadIndexes);
  return indexes.map(({ path, type }, position) => {
    if (type !== undefined) return { path, type };
    throw new Refusal(`payload_indexes[${position}].type is required: keyword, number, boolean or datetime`);
  });
}

function checkPaths(list: string, added: { path: string }[], dropped: string[], limit: number): void {
  checkCount(list, added.length, limit);
  checkCount(`drop_${list}`, dropped.length, limit);
  const places = new Map<string, string>();
  const check = (place: string, path: string): void => {
    checkFieldPath(place, path);
    const earlier = places.get(path);
    if (earlier !== undefined) throw new Refusal(`${place} is ${quote(path)}, and so is ${earlier}`);
    places.set(path, place);
  };
  added.forEach(({ path }, position) => check(`${list}[${position}].path`, path));
  dropped.forEach((path, position) => check(`drop_${list}[${position}]`, path));
}
