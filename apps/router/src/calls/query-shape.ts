import type { QueryShape } from '@nearcast/platform';
import type {
  GetRequest,
  RecallRequest,
  RememberRequest,
  ScrollRequest,
  SearchBatchRequest,
  SearchRequest,
  UpsertRequest,
} from '@nearcast/proto';

/** Whatever a request about points, memories or edges may have. It has been decoded, but perhaps not validated. */
type PointRequest = Partial<
  SearchRequest & SearchBatchRequest & UpsertRequest & GetRequest & Pick<ScrollRequest, 'limit'>
> &
  Partial<Pick<RecallRequest, 'query'> & Pick<RememberRequest, 'memories'>>;

/** What makes a request costly. It names the fields that it takes, so a new field stays out of the log. */
export function shapeOf(request: PointRequest): QueryShape {
  const { collection, tenant, tenants = [], searches, filter, k, ef, quality, targetRecall, limit } = request;
  const denseCount =
    (request.vectors?.length ?? 0) + (request.vector?.length || request.bits?.length ? 1 : 0);
  return {
    collection,
    tenant: tenants.length === 1 ? tenants[0] : tenant,
    tenants: tenants.length > 1 ? tenants.length : undefined,
    searches: searches?.length,
    points: (request.points ?? request.memories ?? request.ids)?.length,
    denseVectors: denseCount || undefined,
    sparseVectors: request.sparse?.size || undefined,
    textLength: (request.text ?? request.query)?.length || undefined,
    filterBytes: filter?.length,
    offset: request.offset || undefined,
    k,
    ef,
    quality,
    targetRecall,
    limit,
  };
}
