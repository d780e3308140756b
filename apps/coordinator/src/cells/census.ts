import { ShardService } from '@nearcast/proto/internal';
import type { Term } from '../leader/term';
import type { Size } from './training-policy';

export interface Census extends Size {
  /** By shard. */
  copies: Map<number, number>;
}

/** The sizes of the collections' spread tenants, which alone have cells. */
export async function takeCensus(term: Term, collections: number[]): Promise<Map<number, Census>> {
  const replies = await term.onEveryShard(async (shard) => {
    const reply = await term.ask({ service: ShardService, shard, to: 'any', lane: 'query' }, (api, call) =>
      api.describe({ address: term.address(shard), collections, recallTargets: [] }, call),
    );
    return reply.collections.map((stats) => ({ shard, ...stats }));
  });
  const censuses = new Map<number, Census>();
  for (const { shard, collection, records, changes, copies } of replies.flat()) {
    const census = censuses.get(collection) ?? { points: 0, changes: 0, copies: new Map<number, number>() };
    census.points += records;
    census.changes += changes;
    census.copies.set(shard, copies);
    censuses.set(collection, census);
  }
  return censuses;
}
