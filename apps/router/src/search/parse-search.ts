import { LIMITS } from '@nearcast/platform';
import type { Quality, SearchRequest } from '@nearcast/proto';
import type { CollectionSpec, Eventual } from '@nearcast/proto/internal';
import { checkRange, eventualOf } from '../validation/fields';
import { tenantOf } from '../validation/tenant';
import { parseVector } from '../validation/vector';
import { quote, Refusal } from '../validation/refusal';

export const DEFAULT_K = 10;
const MAX_EF = 100_000;
const RECALL: Record<Quality, number> = { fast: 0.9, balanced: 0.97, accurate: 0.995, exact: 1 };

/** A valid search, with its defaults filled in. */
export interface Search {
  vector: Float32Array;
  /** k + offset. */
  depth: number;
  offset: number;
  minScore: number;
  withPayload: boolean;
  withVector: boolean;
  /** The end-to-end target. 1 is an exact search. */
  recall: number;
  /** 0 leaves it to the shard's calibration. */
  ef: number;
  maxShards: number;
  eventual: Eventual | undefined;
  allowPartial: boolean;
}

export function parseSearch(request: SearchRequest, collection: CollectionSpec): Search {
  const { vector, k = DEFAULT_K, offset, minScore = -Infinity, ef, maxShards } = request;
  if (request.collection !== '' && request.collection !== collection.name) {
    throw new Refusal(
      `collection is ${quote(request.collection)}, but the batch is for ${quote(collection.name)}`,
    );
  }
  tenantOf('tenants', request.tenants[0] ?? '', collection);
  parseVector({ vector }, collection);
  checkRange('k', k, 1, LIMITS.results);
  checkRange('k + offset', k + offset, 1, LIMITS.results);
  checkRange('ef', ef, 1, MAX_EF);
  if (maxShards === 0) throw new Refusal('max_shards is 0, but must be 1 or more');
  if (Number.isNaN(minScore)) throw new Refusal('min_score is NaN, but must be a number');
  return {
    vector,
    depth: k + offset,
    offset,
    minScore,
    withPayload: request.withPayload ?? true,
    withVector: request.withVector,
    recall: recallOf(request),
    ef: ef ?? 0,
    maxShards: maxShards ?? Infinity,
    eventual: eventualOf(request),
    allowPartial: request.allowPartial,
  };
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
