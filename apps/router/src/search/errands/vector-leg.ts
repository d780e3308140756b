import { filterBreadth, type FilterShare, LEAST_FILTERED_SHARDS, splitRecall } from '@nearcast/placement';
import type { Hits, Query } from '@nearcast/proto/internal';
import type { Contents, Errand, Scope } from './errand';
import { Leg } from './leg';

/** A dense query. It starts at the shards that the cells point to, and widens until its hits can be trusted. */
export class VectorLeg extends Leg<'search'> {
  readonly kind = 'search';
  readonly question: Query;
  private readonly routingRecall: number;
  private readonly mostShards: number;
  private readonly reach: number = Infinity;
  /** Kept for a routed search with a filter only. */
  private readonly shares: FilterShare[] | undefined;

  constructor(scope: Scope, tenant: string, vector: Float32Array, depth: number, contents: Contents) {
    super(scope, tenant);
    const { recall, ef, maxShards, filter, decay, explain } = scope.search;
    const exact = recall === 1;
    const cells = tenant === '' && !exact ? scope.cells : undefined;
    const budget = splitRecall(recall, cells !== undefined);
    this.routingRecall = budget.routing;
    this.shares = cells !== undefined && filter !== undefined ? [] : undefined;
    this.question = {
      vector,
      k: depth,
      exact,
      ef,
      targetRecall: budget.engine,
      withPayload: contents.withPayload,
      withVector: contents.withVector,
      filter,
      datePath: decay?.path,
      withPlan: explain || this.shares !== undefined,
    };
    if (cells === undefined) {
      this.askAll(exact ? 'exact' : 'no_cells');
      this.mostShards = this.shards.length;
      return;
    }
    const breadth = this.shares === undefined ? depth : filterBreadth(this.shares, depth)!;
    const { shards, count, reach } = cells.route(vector, budget.routing, breadth);
    this.shards = shards;
    this.reach = reach;
    this.mostShards = Math.min(shards.length, maxShards);
    // With both raw settings there is no target that could call for fewer shards.
    const isRaw = ef > 0 && maxShards !== Infinity;
    const wanted = Math.max(count, this.shares === undefined ? 1 : LEAST_FILTERED_SHARDS);
    this.askUpTo(isRaw ? this.mostShards : Math.min(wanted, this.mostShards), 'nearest_cells');
  }

  override receive(shard: number, answer: Hits | undefined): 'wait' | 'done' | Errand {
    if (answer?.plan !== undefined) this.shares?.push(answer.plan);
    return super.receive(shard, answer);
  }

  protected override afterRound(): 'done' | Errand {
    const { hits, roundEnd, mostShards, shares } = this;
    const { vector, k } = this.question;
    if (roundEnd === mostShards) return 'done';
    if (shares !== undefined) {
      const breadth = filterBreadth(shares, k);
      if (breadth === undefined) return this.askUpTo(mostShards, 'uneven_filter');
      const { count } = this.scope.cells!.route(vector, this.routingRecall, breadth);
      if (count > roundEnd) return this.askUpTo(Math.min(count, mostShards), 'selective_filter');
    }
    if ((hits[0]?.distance ?? 0) > this.reach) return this.askUpTo(mostShards, 'distant_hits');
    return hits.length < k ? this.askUpTo(Math.min(2 * roundEnd, mostShards), 'too_few_hits') : 'done';
  }
}
