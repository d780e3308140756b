/** The checks that rules are made of. Each throws PERMISSION_DENIED. */
import type { Collection, QueryRequest, SearchRequest } from '@nearcast/proto';
import { quote } from '../validation/refusal';
import { SHARED } from '../validation/tenant';
import { denied, type Grant } from './caller';

interface OfTenant {
  collection: string;
  tenant: string;
}

export function checkCollection({ collection }: { collection: string }, { collections }: Grant): void {
  if (collections !== undefined && !collections.has(collection))
    throw denied(`this credential does not reach collection ${quote(collection)}`);
}

export function checkRead(request: OfTenant, grant: Grant): void {
  checkCollection(request, grant);
  if (request.tenant !== SHARED) checkTenant(request.tenant, grant);
}

export function checkWrite(request: OfTenant, grant: Grant): void {
  checkCollection(request, grant);
  checkTenant(request.tenant, grant);
}

export function checkSearch(
  { tenants }: Pick<SearchRequest, 'tenants'>,
  collection: string,
  grant: Grant,
): void {
  checkCollection({ collection }, grant);
  if (tenants.length === 0) checkTenant('', grant);
  for (const tenant of tenants) if (tenant !== SHARED) checkTenant(tenant, grant);
}

/** The collections are in the statement, so the service checks each with `checkCollection` and `checkRead`. */
export function checkQuery({ tenant }: QueryRequest, grant: Grant): void {
  if (tenant !== SHARED) checkTenant(tenant, grant);
}

/** A call that names no tenant would reach a collection without tenants, which belongs to none of them. */
function checkTenant(named: string, { tenant }: Grant): void {
  if (tenant === undefined || named === tenant) return;
  let problem = `does not reach tenant ${quote(named)}`;
  if (named === '') problem = 'the request must name it';
  else if (named === SHARED) problem = `may only read "${SHARED}"`;
  throw denied(`this credential is limited to tenant ${quote(tenant)}, and ${problem}`);
}

export function maySee({ name, multiTenant }: Collection, { collections, tenant }: Grant): boolean {
  return (collections?.has(name) ?? true) && (tenant === undefined || multiTenant);
}

/** A tenant is shown the settings alone: every figure of a collection takes in the other tenants. */
export function collectionFor(collection: Collection, grant: Grant): Collection {
  if (grant.tenant === undefined) return collection;
  const { name, dimension, metric, index, quantization, multiTenant } = collection;
  if (!multiTenant) {
    throw denied(`this credential is limited to a tenant, and collection ${quote(name)} has no tenants`);
  }
  const { textFields, payloadIndexes, defaultTtlSeconds, tenantQuota, embedder, graphSchema } = collection;
  return {
    ...{ name, dimension, metric, index, quantization, multiTenant },
    ...{ textFields, payloadIndexes, defaultTtlSeconds, tenantQuota, embedder, graphSchema },
    ...{ pointCount: 0, tenantCount: 0, shards: [] },
  };
}
