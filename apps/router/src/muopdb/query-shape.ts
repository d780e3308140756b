import type { QueryShape } from '@nearcast/platform';
import type {
  InsertPackedRequest,
  RemoveRequest,
  SearchRequest,
  TermSearchRequest,
} from '@nearcast/proto/muopdb';
import { PACKED_ID_BYTES, uuidOf } from './ids';

type Query = Partial<SearchRequest & TermSearchRequest> & Partial<RemoveRequest | InsertPackedRequest>;

/** What the log of slow queries says of a request, which has perhaps not been validated. */
export function muopdbShapeOf({ collectionName, userIds = [], docIds, params, limit }: Query): QueryShape {
  return {
    collection: collectionName,
    tenant: userIds.length === 1 ? uuidOf(userIds[0]!) : undefined,
    tenants: userIds.length > 1 ? userIds.length : undefined,
    points: docIds instanceof Uint8Array ? docIds.length / PACKED_ID_BYTES : docIds?.length,
    k: params?.topK,
    limit,
  };
}
