import { checkQueryText, TextError } from '@nearcast/engine';
import { inMiB, LIMITS } from '@nearcast/platform';
import { type DenseVector, NO_FLOATS, type SearchRequest, type TextMode } from '@nearcast/proto';
import type { CollectionSpec, TextField } from '@nearcast/proto/internal';
import { placed, quote, Refusal } from '../validation/refusal';
import { parseSparse } from '../validation/sparse';
import { hasVector, parseVector } from '../validation/vector';
import { SEARCH_LIMITS, type SearchQuery } from './search';

export function countDense(request: SearchRequest): number {
  return Number(hasVector(request)) + request.vectors.length;
}

/** @param collection Matters only to a request that has a text. */
export function countQueries(request: SearchRequest, collection: CollectionSpec | undefined): number {
  const texts = request.text === '' ? 0 : 1 + Number(textModeOf(request, collection) === 'hybrid');
  return countDense(request) + texts + (request.sparse?.size ?? 0);
}

/** What becomes of the text. A caller's own dense query stands in for its embedding. */
function textModeOf(request: SearchRequest, collection: CollectionSpec | undefined): TextMode {
  if (countDense(request) > 0) return 'keyword';
  if (request.textMode !== undefined) return request.textMode;
  if (collection?.settings.embedder === undefined) return 'keyword';
  return collection.settings.textFields.length > 0 ? 'hybrid' : 'semantic';
}

/** In the order that `fusion.weights` follows. */
export function parseQueries(request: SearchRequest, collection: CollectionSpec): SearchQuery[] {
  const { vectors, text, sparse } = request;
  const count = countQueries(request, collection);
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
  if (text !== '') queries.push(...textQueries(request, collection));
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

function textQueries(request: SearchRequest, collection: CollectionSpec): SearchQuery[] {
  const mode = textModeOf(request, collection);
  if (mode === 'keyword') {
    if (request.textMode !== 'semantic') return [textQuery(request.text, collection)];
    throw new Refusal(
      'text_mode is semantic, but the search has a dense query of its own; give one or the other',
    );
  }
  if (collection.settings.embedder === undefined) {
    throw new Refusal(`text_mode is ${mode}, but collection ${quote(collection.name)} has no embedder`, true);
  }
  const bytes = Buffer.byteLength(request.text);
  if (bytes > LIMITS.payloadBytes) {
    throw new Refusal(`text has ${bytes} bytes, but the limit is ${inMiB(LIMITS.payloadBytes)}`);
  }
  const semantic: SearchQuery = {
    kind: 'dense',
    name: 'text (semantic)',
    vector: NO_FLOATS,
    embeds: request,
  };
  return mode === 'semantic' ? [semantic] : [semantic, textQuery(request.text, collection)];
}

function textQuery(text: string, { name, settings }: CollectionSpec): SearchQuery {
  if (settings.textFields.length === 0) {
    throw new Refusal(
      `text is set, but collection ${quote(name)} has no text_fields; add one with UpdateCollection`,
      true,
    );
  }
  checkText('text', text, settings.textFields);
  return { kind: 'text', name: 'text', text };
}

export function checkText(field: string, text: string, textFields: readonly TextField[]): void {
  try {
    checkQueryText(text, textFields);
  } catch (error) {
    throw error instanceof TextError ? new Refusal(`${field} ${error.message}`) : error;
  }
}
