import { LIMITS, overload, type StatusError } from '@nearcast/platform';
import { LRUCache } from 'lru-cache';
import { quote } from '../validation/refusal';
import { SHARED } from '../validation/tenant';

/** A name that is forgotten starts again with a full second's worth. */
const REMEMBERED = { names: 100_000, characters: 8 << 20 };
/** However large one call was, its sender is let in again after this long. */
const LONGEST_DEBT_MS = 60_000;
const SAVED_MS = 1000;

/** A token bucket for each name, which holds one second's worth. A call may overdraw it, so that any size can pass. */
export class Rate {
  refusals = 0;
  /** When all that a name has used will have been earned. */
  private readonly paidAtMs = new LRUCache<string, number>({
    max: REMEMBERED.names,
    maxSize: REMEMBERED.characters,
    sizeCalculation: (_, name) => name.length + 1,
  });

  constructor(readonly perSecond: number) {}

  /** 0 if the name may go ahead. */
  waitMs(name: string, nowMs: number): number {
    const debtMs = (this.paidAtMs.get(name) ?? nowMs) - nowMs;
    return Math.max(0, Math.ceil(debtMs + 1000 / this.perSecond - SAVED_MS - 1e-6));
  }

  charge(name: string, operations: number, nowMs: number): void {
    const fromMs = Math.max(this.paidAtMs.get(name) ?? nowMs, nowMs);
    this.paidAtMs.set(name, Math.min(fromMs + (1000 * operations) / this.perSecond, nowMs + LONGEST_DEBT_MS));
  }
}

/** The fields by which any request is priced. It need not be valid. */
export interface Priced {
  collection?: string;
  tenant?: string;
  tenants?: readonly string[];
  points?: readonly unknown[];
  memories?: readonly unknown[];
  ids?: ArrayLike<unknown>;
  edges?: readonly unknown[];
  starts?: readonly unknown[];
  search?: Priced;
  searches?: readonly Priced[];
}

/** For an RPC whose request has other names for them. */
export type Pricing = (request: never) => Priced;

/** An operation is a point or an edge that is named or a search. Any other call is one. */
export class RateLimits {
  readonly keys: Rate | undefined;
  readonly tenants: Rate | undefined;

  constructor(keyRate: number | undefined, tenantRate: number | undefined) {
    this.keys = keyRate === undefined ? undefined : new Rate(keyRate);
    this.tenants = tenantRate === undefined ? undefined : new Rate(tenantRate);
  }

  get isOff(): boolean {
    return this.keys === undefined && this.tenants === undefined;
  }

  /** Needs no body, and charges nothing. */
  refusalOfKey(key: string): StatusError | undefined {
    return this.keys && refusalOf(this.keys, key, () => 'this credential', performance.now());
  }

  /** Charges the key, if there is one, and the tenants; or else none of them, and then returns why. */
  charge(key: string | undefined, request: unknown): StatusError | undefined {
    const { keys, tenants } = this;
    const nowMs = performance.now();
    const { collection = '', search = request as Priced, searches = [search] } = request as Priced;
    let refusal = key === undefined ? undefined : this.refusalOfKey(key);
    let total = 0;
    const byTenant = new Map<string, number>();
    for (const part of searches) {
      const operations = Math.max(
        1,
        (part.points ?? part.memories ?? part.ids ?? part.edges ?? part.starts)?.length ?? 0,
      );
      total += operations;
      for (const tenant of tenants ? (part.tenants ?? [part.tenant ?? '']) : []) {
        if (!isLimited(collection, tenant)) continue;
        const name = `${collection}/${tenant}`;
        refusal ??= refusalOf(tenants!, name, () => `tenant ${quote(tenant)}`, nowMs);
        byTenant.set(name, (byTenant.get(name) ?? 0) + operations);
      }
    }
    if (refusal !== undefined) return refusal;
    if (key !== undefined) keys?.charge(key, Math.max(1, total), nowMs);
    for (const [name, operations] of byTenant) tenants!.charge(name, operations, nowMs);
    return undefined;
  }
}

/** Every tenant reads the shared one, and validation refuses names that are missing or too long. */
function isLimited(collection: string, tenant: string): boolean {
  return (
    collection !== '' &&
    tenant !== '' &&
    tenant !== SHARED &&
    Math.max(collection.length, tenant.length) <= LIMITS.idBytes
  );
}

function refusalOf(rate: Rate, name: string, subject: () => string, nowMs: number): StatusError | undefined {
  const waitMs = rate.waitMs(name, nowMs);
  if (waitMs === 0) return undefined;
  rate.refusals++;
  return overload(`${subject()} is over its rate limit of ${rate.perSecond} operations a second`, waitMs);
}
