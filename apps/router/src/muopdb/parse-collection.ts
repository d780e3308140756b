import { LIMITS } from '@nearcast/platform';
import type * as api from '@nearcast/proto';
import type { AttributeField, AttributeType, CreateCollectionRequest } from '@nearcast/proto/muopdb';
import { DEFAULT_LANGUAGE, parseLanguage } from '../collections/parse-collection';
import { checkCollectionName, checkCount, checkRange } from '../validation/fields';
import { quote, Refusal } from '../validation/refusal';
import { keyOf, OTHER_TEXTS_PATH } from './attributes';

const DEFAULT_DIMENSION = 768;
const MAX_ATTRIBUTES = 1024;
const SCHEMA = 'attribute_schema.attributes';

/** The zero of the enum, which is an integer, is decoded as undefined. */
const INDEX_TYPES: Record<Exclude<AttributeType, 'text'> | 'int', api.PayloadIndexType> = {
  int: 'number',
  float: 'number',
  bool: 'boolean',
  keyword: 'keyword',
  vector_int: 'number',
  vector_keyword: 'keyword',
};

export function toCreateRequest(request: CreateCollectionRequest): api.CreateCollectionRequest {
  const { collectionName: name, numFeatures: dimension = DEFAULT_DIMENSION } = request;
  checkCollectionName('collection_name', name);
  checkRange('num_features', dimension, 1, LIMITS.dimension);
  return {
    name,
    dimension,
    metric: 'euclidean',
    multiTenant: true,
    quantization: request.quantizationType === 'product_quantizer' ? 'product' : undefined,
    ...parseSchema(request.attributeSchema?.attributes ?? []),
    defaultTtlSeconds: 0,
    requestId: '',
  };
}

function parseSchema(
  attributes: readonly AttributeField[],
): Pick<api.CreateCollectionRequest, 'textFields' | 'payloadIndexes'> {
  checkCount(SCHEMA, attributes.length, MAX_ATTRIBUTES);
  const textFields: api.TextField[] = [];
  const payloadIndexes: api.PayloadIndex[] = [];
  const names = new Set<string>();
  for (const [position, { name, type = 'int', language = '' }] of attributes.entries()) {
    const place = `${SCHEMA}[${position}]`;
    const path = keyOf(`${place}.name`, name);
    if (names.has(name)) throw new Refusal(`${place}.name is ${quote(name)}, and so is an earlier one`);
    names.add(name);
    if (type === 'text') textFields.push({ path, language: parseLanguage(`${place}.language`, language) });
    // An attribute without an index is still filtered, only more slowly.
    else if (payloadIndexes.length < LIMITS.payloadIndexes)
      payloadIndexes.push({ path, type: INDEX_TYPES[type] });
  }
  if (textFields.length > LIMITS.textFields) {
    throw new Refusal(
      `${SCHEMA} has ${textFields.length} of type text, but the limit is ${LIMITS.textFields}`,
    );
  }
  if (textFields.length < LIMITS.textFields)
    textFields.push({ path: OTHER_TEXTS_PATH, language: DEFAULT_LANGUAGE });
  return { textFields, payloadIndexes };
}
