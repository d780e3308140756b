import type { Collection, CollectionClient } from '@nearcast/client';
import { fragmentOf, type Parameters } from '../ui/address';

export const REFRESH_MS = 5000;

/** The points that a tab of a collection is about. */
export interface Scope {
  collection: Collection;
  /** Undefined in a collection without tenants. */
  tenant: string | undefined;
  points: CollectionClient;
}

export function addressOf(collection: string, tab?: string, parameters: Parameters = {}): string {
  return `/collections/${encodeURIComponent(collection)}${tab ? `/${tab}` : ''}${fragmentOf(parameters)}`;
}
