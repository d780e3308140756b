import { Status, StatusError } from '@nearcast/platform';

/** Each may do all that those before it may. Keys and tokens have one of the last three. */
const RANKS = { anyone: 0, monitor: 1, reader: 2, writer: 3, admin: 4 } as const;

export type Role = keyof typeof RANKS;

/** What a credential allows. */
export interface Grant {
  readonly role: Role;
  /** Undefined for all. Never empty. */
  readonly collections: ReadonlySet<string> | undefined;
  /** By its public name. Undefined for all, and never empty. */
  readonly tenant: string | undefined;
  /** As `Date.now()`; Infinity if it does not expire. */
  readonly expiresAtMs: number;
}

/** Who makes a call. One object serves all calls with the same credential. */
export interface Caller extends Grant {
  /** `admin-key`, `metrics-key`, `key:ID`, `jwt:SUBJECT` or `anonymous`. It holds no secret. */
  readonly name: string;
  /** Why the credential no longer holds; undefined while it does. It costs no more than a lookup. */
  lapse(): StatusError | undefined;
}

export function unlimitedCaller(name: string, role: Role): Caller {
  return {
    name,
    role,
    collections: undefined,
    tenant: undefined,
    expiresAtMs: Infinity,
    lapse: () => undefined,
  };
}

/** Every caller of a server without authentication. */
export const ANONYMOUS = unlimitedCaller('anonymous', 'admin');

export function hasRole(grant: Grant, least: Role): boolean {
  return RANKS[grant.role] >= RANKS[least];
}

export function isLimited({ collections, tenant }: Grant): boolean {
  return collections !== undefined || tenant !== undefined;
}

/** Whether `inner` reaches no collection and no tenant that `outer` does not. */
export function encloses(outer: Grant, inner: Pick<Grant, 'collections' | 'tenant'>): boolean {
  const { collections, tenant } = outer;
  if (tenant !== undefined && inner.tenant !== tenant) return false;
  if (collections === undefined) return true;
  return inner.collections !== undefined && [...inner.collections].every((name) => collections.has(name));
}

export function expiryOf({ expiresAtMs }: Grant): StatusError | undefined {
  if (expiresAtMs === Infinity || Date.now() < expiresAtMs) return undefined;
  return unauthenticated('the credential has expired');
}

/** The message must not quote any part of a credential. */
export function unauthenticated(message: string): StatusError {
  return new StatusError(Status.UNAUTHENTICATED, message);
}

/** The message must follow from the request and the credential alone, so that it tells nothing of what exists. */
export function denied(message: string): StatusError {
  return new StatusError(Status.PERMISSION_DENIED, message);
}
