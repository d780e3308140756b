import type { Call } from '@nearcast/platform';
import type { CollectionSpec } from '@nearcast/proto/internal';
import { allSettled } from '../calls/all-settled';
import { quote, Refusal } from '../validation/refusal';

const MOST_AT_ONCE = 16;
/** Admission knows only the size of the request, so its copies must not take much more. */
const BYTES_AT_ONCE = 1 << 20;

/** Without tenants, the documents of all users would be mixed. */
export function checkHasUsers({ name, settings }: CollectionSpec): void {
  if (settings.multiTenant) return;
  throw new Refusal(`collection ${quote(name)} is not multi_tenant, so it cannot keep users apart`, true);
}

/**
 * Works on a few users at a time, and fails only once those have settled, so that nothing lands after an error.
 * @param bytes What the work for one of them holds.
 */
export async function forEachUser(
  users: readonly string[],
  bytes: number,
  call: Call,
  work: (tenant: string) => Promise<unknown>,
): Promise<void> {
  const atOnce = Math.max(1, Math.min(MOST_AT_ONCE, Math.floor(BYTES_AT_ONCE / bytes)));
  for (let next = 0; next < users.length; next += atOnce) {
    call.throwIfDone();
    await allSettled(users.slice(next, next + atOnce).map(work));
  }
}
