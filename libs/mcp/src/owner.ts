import { InvalidArgumentError, PermissionDeniedError } from '@nearcast/client';

const DEFAULT_COLLECTION = 'memory';

/** Whose memories the tools reach. It is fixed before any tool runs, and no argument changes it. */
export interface Owner {
  collection: string;
  tenant: string;
}

/** The limits of a credential. Empty for none. */
export interface Holder {
  collections: readonly string[];
  tenant: string;
}

/** What the URL or the command line says. */
export interface Asked {
  collection?: string | undefined;
  tenant?: string | undefined;
}

/** @param setting How the user names a tenant, for errors. */
export function ownerFor({ collections, tenant: own }: Holder, asked: Asked, setting: string): Owner {
  const { tenant = own, collection = collections.length === 1 ? collections[0]! : DEFAULT_COLLECTION } =
    asked;
  if (tenant === '')
    throw new InvalidArgumentError(
      `name the user whose memory this is with ${setting}, or use a credential that is limited to a tenant`,
    );
  if (own !== '' && tenant !== own)
    throw new PermissionDeniedError(
      `this credential is limited to tenant ${JSON.stringify(own)}; leave out ${setting}`,
    );
  if (collections.length > 0 && !collections.includes(collection))
    throw new PermissionDeniedError(
      `this credential does not reach collection ${JSON.stringify(collection.slice(0, 128))}`,
    );
  return { collection, tenant };
}
