import type { ReplicaState } from '@nearcast/platform';
import { NO_BYTES } from '@nearcast/proto';
import { CollectionSpec, ShardHead, Tally } from '@nearcast/proto/internal';
import { Layout } from './layout';

/** The small part of a replica's state that stays in memory. It changes only after the disk has. */
export interface View {
  readonly layout: Layout;
  head: ShardHead;
  specs: ReadonlyMap<number, CollectionSpec>;
  readonly tallies: Map<number, Tally>;
}

export async function loadView(state: ReplicaState): Promise<View> {
  const { store } = state;
  const layout = new Layout(state.rows, state.local);
  return {
    layout,
    head: ShardHead.decode((await store.get(layout.head)) ?? NO_BYTES),
    specs: await layout.catalog.loadAll(store, CollectionSpec),
    tallies: await layout.tallies.loadAll(store, Tally),
  };
}
