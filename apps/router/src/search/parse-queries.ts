import { checkQueryText, TextError } from '@nearcast/engine';
import type { DenseVector, SearchRequest } from '@nearcast/proto';
import type { CollectionSpec } from '@nearcast/proto/internal';
import { placed, quote, Refusal } from '../validation/refusal';
import { parseSparse } from '../validation/sparse';
import { hasVector, parseVector } from '../validation/vector';
import { SEARCH_LIMITS, type SearchQuery } from './search';

export function countDense(request: SearchRequest): number {
  return Number(hasVector(request)) + request.vectors.length;
}

export function countQueries(request: SearchRequest): number {
  return countDense(request) + Number(request.text !== '') + (request.sparse?.size ?? 0);
}

/** In the order that `fusion.weights` follows. */
export function parseQueries(request: SearchRequest, collection: CollectionSpec): SearchQuery[] {
  const { vectors, text, sparse } = request;
  const count = countQueries(request);
  if (count === 0) throw new Refusal('there is nothing to match: give vector, vectors, text or sparse');
  if (count > SEARCH_LIMITS.queries) {
    throw new Refusal(
      `vector, vectors, text and sparse hold ${count} queries, but the limit is ${SEARCH_LIMITS.queries}`,
    );
  }
  const queries: SearchQuery[] = hasVector(request) ? [denseQuery('vector', request, collection)] : [];
  if (queries.length === count) return queries;

  for (const [position, given] of vectors.entries()) {
    try {
      queries.push(denseQuery(`vectors[${position}]`, given, collection));
    } catch (error) {
      throw placed(error, 'vectors', position);
    }
  }
  if (text !== '') queries.push(textQuery(text, collection));
  for (const vector of parseSparse(sparse)) {
    queries.push({ kind: 'sparse', name: `sparse.${vector.name}`, vector });
  }
  return queries;
}

function denseQuery(name: string, given: DenseVector, collection: CollectionSpec): SearchQuery {
  if (collection.settings.dimension === 0) {
    throw new Refusal(
      `vector is set, but collection ${quote(collection.name)} has dimension 0; search it by text or sparse`,
      true,
    );
  }
  return { kind: 'dense', name, vector: parseVector(given, collection) };
}

function textQuery(text: string, { name, settings }: CollectionSpec): SearchQuery {
  if (settings.textFields.length === 0) {
    throw new Refusal(
      `text is set, but collection ${quote(name)} has no text_fields; add one with UpdateCollection`,
      true,
    );
  }
  try {
    checkQueryText(text, settings.textFields);
  } catch (error) {
    throw error instanceof TextError ? new Refusal(`text ${error.message}`) : error;
  }
  return { kind: 'text', name: 'text', text };
}
