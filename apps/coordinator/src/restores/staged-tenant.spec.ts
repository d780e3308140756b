import { SLOT_COUNT } from '@nearcast/placement';
import { Status, StatusError } from '@nearcast/platform';
import type { CollectionSpec, RestoreRequest } from '@nearcast/proto/internal';
import type { Term } from '../leader/term';
import { holdsTenant } from './staged-tenant';

function holdsWhen(ask: () => Promise<unknown>): Promise<boolean> {
  const term = { state: { topology: { slotOwners: new Array<number>(SLOT_COUNT).fill(0) } }, ask };
  const [host, request] = [{ name: 'memory' } as CollectionSpec, { tenant: 'alice' } as RestoreRequest];
  return holdsTenant(term as unknown as Term, host, request);
}

it('lets no move of slots, however long, fail the check for an existing tenant', async () => {
  const moved = new StatusError(Status.FAILED_PRECONDITION, 'slots are moving', { reason: 'moved' });
  const down = new StatusError(Status.UNAVAILABLE, 'shard 0 is unavailable');
  expect(await holdsWhen(() => Promise.resolve({ tenant: {} }))).toBe(true);
  expect(await holdsWhen(() => Promise.reject(moved))).toBe(false);
  await expect(holdsWhen(() => Promise.reject(down))).rejects.toBe(down);
});
