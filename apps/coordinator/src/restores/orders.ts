import { slotOf } from '@nearcast/placement';
import {
  type CollectionSpec,
  type ObeyRequest,
  type ObeyResponse,
  ShardRestoreService,
  type Target,
} from '@nearcast/proto/internal';
import type { Term } from '../leader/term';

export type Order = NonNullable<ObeyRequest['order']>;

/** The home of a whole tenant, or of one id of the spread tenant. */
export function homeOf({ state }: Term, { name }: Pick<CollectionSpec, 'name'>, key: string): number {
  return state.topology.slotOwners[slotOf(name, key)]!;
}

/** The shards that can hold a tenant's records. They stay the same from the start of loading to the restore's end. */
export function homesOf(term: Term, collection: Pick<CollectionSpec, 'name'>, tenant: string): number[] {
  return tenant === '' ? [...new Set(term.state.topology.slotOwners)] : [homeOf(term, collection, tenant)];
}

/** For an order that concerns no collection. */
export function bareTarget(term: Term, shard: number): Target {
  return { address: term.address(shard), collection: 0, revision: 0, tenant: '' };
}

/** The order is made anew for each attempt, because it holds what is left of the points' lives. */
export function sendOrder(
  term: Term,
  restore: number,
  target: Target,
  order: () => Order,
): Promise<ObeyResponse> {
  const route = {
    service: ShardRestoreService,
    shard: target.address.shard,
    to: 'leader',
    lane: 'bulk',
  } as const;
  return term.ask(route, (api, call) => api.obey({ target, restore, order: order() }, call));
}
