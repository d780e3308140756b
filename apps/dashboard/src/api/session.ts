import { connect, type GetCallerResponse, type Nearcast } from '@nearcast/client';
import { createContext, use } from 'react';

export const SHARED = '$shared';

/** What to offer a caller. The server decides again at each call. */
export interface Rights {
  seeCluster: boolean;
  /** The sizes of collections and the names of their tenants. */
  seeAllTenants: boolean;
  manageCollections: boolean;
  manageBackups: boolean;
  write(tenant: string | undefined): boolean;
}

export interface Session {
  db: Nearcast;
  /** Empty where authentication is off. */
  apiKey: string;
  caller: GetCallerResponse;
  may: Rights;
}

export async function openSession(apiKey: string): Promise<Session> {
  // Views ask again by themselves, and a user should learn of a failure soon.
  const db = connect(location.origin, { apiKey, retries: 1 });
  const caller = await db.keys.caller();
  return { db, apiKey, caller, may: rightsOf(caller) };
}

function rightsOf({ role, collections, tenant }: GetCallerResponse): Rights {
  const isUnlimited = tenant === '' && collections.length === 0;
  return {
    seeCluster: isUnlimited,
    seeAllTenants: tenant === '',
    manageCollections: role === 'admin' && tenant === '',
    manageBackups: role === 'admin' && isUnlimited,
    write: (named) => role !== 'reader' && (tenant === '' || named === tenant),
  };
}

export const SessionContext = createContext<(Session & { signOut: () => void }) | undefined>(undefined);

export function useSession(): Session & { signOut: () => void } {
  return use(SessionContext)!;
}
