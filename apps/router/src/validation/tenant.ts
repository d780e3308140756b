import type { CollectionSpec } from '@nearcast/proto/internal';
import { checkShortText } from './fields';
import { quote, Refusal } from './refusal';

/** The public name of a multi-tenant collection's spread tenant. Shards know it as ''. */
export const SHARED = '$shared';

/** The tenant as shards know it. `name` is empty if the request has none. */
export function tenantOf(field: string, name: string, collection: CollectionSpec): string {
  if (!collection.settings.multiTenant) {
    if (name === '') return '';
    throw new Refusal(`${field} is set, but collection ${quote(collection.name)} has no tenants`, true);
  }
  if (name === '') {
    throw new Refusal(
      `${field} is required, because collection ${quote(collection.name)} is multi_tenant; ` +
        `the points that all may search belong to "${SHARED}"`,
      true,
    );
  }
  checkShortText(field, name);
  return name === SHARED ? '' : name;
}

/** The inverse of `tenantOf`. */
export function tenantName(tenant: string, collection: CollectionSpec): string {
  return tenant === '' && collection.settings.multiTenant ? SHARED : tenant;
}
