import type { ReplicaState } from '@nearcast/platform';
import { NO_BYTES } from '@nearcast/proto';
import { CollectionSpec, KeyRecord, ShardHead, SlotState, Tally } from '@nearcast/proto/internal';
import { decodeKey, pages } from '@nearcast/store';
import { nextExpiryOf } from './expiry';
import { Layout } from './layout';
import { Slots } from './slots';
import { TenantCache } from './tenants';

/** The small part of a replica's state that stays in memory. It changes only after the disk has. */
export interface View {
  readonly layout: Layout;
  logIndex: number;
  head: ShardHead;
  slots: Slots;
  specs: ReadonlyMap<number, CollectionSpec>;
  /** The API keys, by revision. They are kept only to be handed to routers. */
  keys: ReadonlyMap<number, KeyRecord>;
  readonly tallies: Map<number, Tally>;
  /** The next expiry of each collection that has one. */
  readonly expiring: Map<number, number>;
  readonly tenants: TenantCache;
  /** The collections whose spread records this replica journals. */
  readonly journaled: Set<number>;
}

export async function loadView(state: ReplicaState): Promise<View> {
  const { store } = state;
  const layout = new Layout(state.rows, state.local);
  const view: View = {
    layout,
    logIndex: state.appliedIndex,
    head: ShardHead.decode((await store.get(layout.head)) ?? NO_BYTES),
    slots: new Slots(SlotState.decode((await store.get(layout.slots)) ?? NO_BYTES)),
    specs: await layout.catalog.loadAll(store, CollectionSpec),
    keys: await layout.apiKeys.loadAll(store, KeyRecord),
    tallies: new Map(),
    expiring: new Map(),
    tenants: new TenantCache(store, layout),
    journaled: new Set(),
  };
  for (const [collection, tally] of await layout.tallies.loadAll(store, Tally))
    setTally(view, collection, tally);
  for await (const page of pages(store, layout.journaled.range(), { rows: 1024 })) {
    for (const { key } of page) view.journaled.add(decodeKey(key).at(-1) as number);
  }
  return view;
}

export function setTally({ tallies, expiring }: View, collection: number, tally: Tally | undefined): void {
  if (tally === undefined) tallies.delete(collection);
  else tallies.set(collection, tally);
  const expiryMs = tally === undefined ? 0 : nextExpiryOf(tally);
  if (expiryMs === 0) expiring.delete(collection);
  else expiring.set(collection, expiryMs);
}
