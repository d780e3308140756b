import { inMiB, LIMITS } from '@nearcast/platform';
import type { Quality, SearchRequest } from '@nearcast/proto';
import type { CollectionSpec } from '@nearcast/proto/internal';
import { checkCount, checkRange, eventualOf } from '../validation/fields';
import { quote, Refusal } from '../validation/refusal';
import { tenantOf } from '../validation/tenant';
import { countQueries, parseQueries } from './parse-queries';
import { parseDecay, parseFusion } from './parse-scoring';
import { type Search, SEARCH_LIMITS } from './search';

export const RECALL: Record<Quality, number> = { fast: 0.9, balanced: 0.97, accurate: 0.995, exact: 1 };
const DEFAULT_K = 10;
/** The depth of a ranking whose order is not the final one. Pages within it come from the same rankings. */
const RESCORED_DEPTH = 100;
const SPREAD_TENANT: readonly string[] = [''];

/** @param filter The request's, as `parseFilter` returns it. That may take long, so it is the caller's to pace. */
export function parseSearch(
  request: SearchRequest,
  collection: CollectionSpec,
  filter: Uint8Array | undefined,
): Search {
  const { k = DEFAULT_K, offset, minScore = -Infinity, ef, maxShards } = request;
  if (request.collection !== '' && request.collection !== collection.name) {
    throw new Refusal(
      `collection is ${quote(request.collection)}, but the batch is for ${quote(collection.name)}`,
    );
  }
  const tenants = parseTenants(request.tenants, collection);
  const queries = parseQueries(request, collection);
  const end = k + offset;
  checkRange('k', k, 1, LIMITS.results);
  checkRange('k + offset', end, 1, LIMITS.results);
  checkRange('ef', ef, 1, SEARCH_LIMITS.ef);
  checkRange('fusion.depth', request.fusion?.depth, end, LIMITS.results);
  if (maxShards === 0) throw new Refusal('max_shards is 0, but must be 1 or more');
  if (Number.isNaN(minScore)) throw new Refusal('min_score is NaN, but must be a number');

  const isFused = queries.length > 1;
  const fusion = isFused || request.fusion ? parseFusion(request.fusion, queries) : undefined;
  const depth = depthOf(request, isFused);
  const deepest = Math.floor(SEARCH_LIMITS.candidates / (tenants.length * queries.length));
  if (depth > deepest) {
    throw new Refusal(
      `tenants (${tenants.length}) times queries (${queries.length}) times the depth of a ranking (${depth}) ` +
        `is above the limit of ${SEARCH_LIMITS.candidates} candidates`,
    );
  }
  if (filter !== undefined && filter.length * tenants.length * queries.length > SEARCH_LIMITS.filterBytes) {
    throw new Refusal(
      `tenants (${tenants.length}) times queries (${queries.length}) times the bytes of filter (${filter.length}) ` +
        `is above the limit of ${inMiB(SEARCH_LIMITS.filterBytes)}`,
    );
  }
  return {
    queries,
    tenants,
    filter,
    fusion: isFused ? fusion : undefined,
    decay: request.decay && parseDecay(request.decay),
    end,
    offset,
    depth,
    greatestDepth: mayDeepen(request, isFused) ? Math.min(deepest, LIMITS.results) : depth,
    minScore,
    withPayload: request.withPayload ?? true,
    withVector: request.withVector,
    recall: recallOf(request),
    ef: ef ?? 0,
    maxShards: maxShards ?? Infinity,
    eventual: eventualOf(request),
    allowPartial: request.allowPartial,
    explain: request.explain,
  };
}

/** About how many hits the router may hold at once for a request, which need not be valid. */
export function mostCandidates(request: SearchRequest, collection?: CollectionSpec): number {
  const isFused = countQueries(request, collection) > 1;
  const depth = mayDeepen(request, isFused) ? LIMITS.results : depthOf(request, isFused);
  return Math.min(countLegs(request, collection) * Math.min(depth, LIMITS.results), SEARCH_LIMITS.candidates);
}

/** What the copies of its filter take, for a request that need not be valid. */
export function mostFilterBytes(request: SearchRequest, collection?: CollectionSpec): number {
  return Math.min(countLegs(request, collection) * (request.filter?.length ?? 0), SEARCH_LIMITS.filterBytes);
}

function countLegs(request: SearchRequest, collection: CollectionSpec | undefined): number {
  return Math.max(countQueries(request, collection), 1) * Math.max(request.tenants.length, 1);
}

function depthOf({ k = DEFAULT_K, offset, fusion, decay }: SearchRequest, isFused: boolean): number {
  if (isFused && fusion?.depth !== undefined) return fusion.depth;
  return isFused || decay ? Math.max(k + offset, RESCORED_DEPTH) : k + offset;
}

function mayDeepen({ fusion, decay }: SearchRequest, isFused: boolean): boolean {
  return decay !== undefined && !(isFused && fusion?.depth !== undefined);
}

function parseTenants(names: readonly string[], collection: CollectionSpec): readonly string[] {
  if (names.length === 0) {
    tenantOf('tenants', '', collection);
    return SPREAD_TENANT;
  }
  checkCount('tenants', names.length, SEARCH_LIMITS.tenants);
  const tenants: string[] = [];
  for (const name of names) {
    if (name === '') throw new Refusal('tenants has an empty name');
    const tenant = tenantOf('tenants', name, collection);
    if (!tenants.includes(tenant)) tenants.push(tenant);
  }
  return tenants;
}

function recallOf({ quality, targetRecall, ef, maxShards }: SearchRequest): number {
  if (Number(quality !== undefined) + Number(targetRecall !== undefined) + Number(ef !== undefined) > 1) {
    throw new Refusal('quality, target_recall and ef each set the effort of a search; give only one');
  }
  const recall = targetRecall ?? RECALL[quality ?? 'balanced'];
  if (!(recall > 0 && recall <= 1)) {
    throw new Refusal(`target_recall is ${recall}, but must be above 0 and at most 1`);
  }
  if (recall === 1 && maxShards !== undefined) {
    throw new Refusal('max_shards is set, but an exact search asks every shard');
  }
  return recall;
}
