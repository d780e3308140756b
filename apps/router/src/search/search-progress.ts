import type { Hit, SearchResponse } from '@nearcast/proto';
import type { Steps } from '../calls/pacer';
import type { CollectionView } from '../directory/collection-view';
import { tenantName } from '../validation/tenant';
import { compoundSearch, type Script } from './compound-search';
import type { Cells, Errand, Scope } from './errands/errand';
import type { Leg } from './errands/leg';
import { newLeg } from './errands/new-leg';
import { publicHit } from './public-hit';
import type { Search } from './search';

/** One search on its way through the shards. It does no I/O. */
export class SearchProgress implements Scope {
  /** Set for a plain search, whose answer is that of its one leg. Most are, and they need no script. */
  readonly leg: Leg | undefined;
  private script: Script<SearchResponse> | undefined;
  private awaited = 0;

  constructor(
    readonly search: Search,
    readonly position: number,
    readonly view: CollectionView,
    readonly cells: Cells | undefined,
  ) {
    const { queries, tenants, decay, explain, depth } = search;
    const isPlain = queries.length === 1 && tenants.length === 1 && decay === undefined && !explain;
    this.leg = isPlain ? newLeg(this, queries[0]!, tenants[0]!, depth, search) : undefined;
  }

  /** The answer of a plain search whose leg is done. */
  responseOf(leg: Leg): SearchResponse {
    const { search, view } = this;
    const tenant = tenantName(leg.tenant, view.spec);
    const hits: Hit[] = [];
    for (let rank = search.offset, end = Math.min(search.end, leg.hits.length); rank < end; rank++) {
      const hit = leg.hits[rank]!;
      if (hit.score < search.minScore) break;
      hits.push(publicHit(hit, tenant, view.spec));
    }
    const stats = { shardsQueried: leg.roundEnd, shardsTotal: view.shards.length, partial: leg.partial };
    return { hits, stats, plan: undefined };
  }

  /** Notes that an errand of a compound search is done, and tells whether it is time to `advance`. */
  finishErrand(): boolean {
    return --this.awaited === 0;
  }

  /** Runs a compound search up to its next errands, which it adds to `round`, or to its answer. */
  *advance(round: Errand[]): Steps<SearchResponse | undefined> {
    this.script ??= compoundSearch(this);
    for (;;) {
      const step = this.script.next();
      if (step.done) return step.value;
      if (step.value !== undefined) {
        this.awaited = step.value.length;
        round.push(...step.value);
        return undefined;
      }
      yield;
    }
  }
}
