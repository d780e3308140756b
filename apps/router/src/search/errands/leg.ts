import { compareHits } from '@nearcast/engine';
import type { ShardPlan, ShardReason } from '@nearcast/proto';
import type { Hit, Hits, Plan } from '@nearcast/proto/internal';
import { tenantName } from '../../validation/tenant';
import type { Errand, Exchanges, Scope } from './errand';

const NO_HITS: readonly Hit[] = [];
const NO_SHARDS: readonly number[] = [];
const NO_PLAN: Plan = {
  strategy: '',
  points: 0,
  matches: 0,
  ef: 0,
  candidates: 0,
  reranked: 0,
  indexedPaths: [],
  scannedPaths: [],
  filterMs: 0,
  searchMs: 0,
};

/**
 * Ranks one tenant's points by one query, over as many shards and rounds as that takes.
 * Invariant: `hits` is in ranking order and has no id twice whenever no answer is awaited.
 */
export abstract class Leg<K extends 'search' | 'rank' = 'search' | 'rank'> implements Errand<K> {
  abstract readonly kind: K;
  abstract readonly question: Exchanges[K]['question'];
  /** The shards that may be asked, most promising first. */
  shards: readonly number[] = NO_SHARDS;
  roundStart = 0;
  roundEnd = 0;
  hits = NO_HITS;
  partial = false;
  /** Kept for `explain` only, in the order of `shards`. */
  readonly plans: ShardPlan[] | undefined;
  private awaited = 0;
  private mixed = false;
  private round = 0;
  private reason: ShardReason = 'no_cells';
  private roundStartMs = 0;

  constructor(
    readonly scope: Scope,
    readonly tenant: string,
  ) {
    this.plans = scope.search.explain ? [] : undefined;
  }

  /** What is sent first. */
  start(): Errand {
    return this;
  }

  receive(shard: number, answer: Hits | undefined): 'wait' | 'done' | Errand {
    if (this.plans !== undefined) this.plans[this.shards.indexOf(shard)] = this.planOf(shard, answer);
    if (answer === undefined) this.partial = true;
    else if (this.hits.length === 0) this.hits = answer.hits;
    else {
      this.hits = this.hits.concat(answer.hits);
      this.mixed = true;
    }
    if (--this.awaited > 0) return 'wait';
    if (this.mixed) this.hits = rankDistinct(this.hits);
    this.mixed = false;
    return this.afterRound();
  }

  protected afterRound(): 'done' | Errand {
    return 'done';
  }

  /** Begins a round, of the shards that have not been asked up to `end`. */
  protected askUpTo(end: number, reason: ShardReason): this {
    this.roundStart = this.roundEnd;
    this.roundEnd = end;
    this.awaited = end - this.roundStart;
    this.reason = reason;
    this.round++;
    if (this.plans !== undefined) this.roundStartMs = performance.now();
    return this;
  }

  /** Begins the only round: the home of a whole tenant, or else every shard for the given reason. */
  protected askAll(reason: ShardReason): void {
    this.shards = this.scope.view.shardsOf(this.tenant);
    this.askUpTo(this.shards.length, this.tenant === '' ? reason : 'tenant_home');
  }

  private planOf(shard: number, answer: Hits | undefined): ShardPlan {
    return {
      ...(answer?.plan ?? NO_PLAN),
      shard,
      tenant: tenantName(this.tenant, this.scope.view.spec),
      reason: this.reason,
      round: this.round,
      answered: answer !== undefined,
      hits: answer?.hits.length ?? 0,
      roundTripMs: performance.now() - this.roundStartMs,
    };
  }
}

/**
 * Two shards return different versions of a point only while its write is in flight, when either may be shown.
 * The better-ranked one is kept: it has taken a place in its shard's answer, and dropping it would let a far
 * point in where that shard's next one belongs.
 */
function rankDistinct(hits: readonly Hit[]): Hit[] {
  const best = new Map<string, Hit>();
  for (const hit of hits) {
    const seen = best.get(hit.id);
    if (seen === undefined || (compareHits(hit, seen) || seen.version - hit.version) < 0)
      best.set(hit.id, hit);
  }
  return Array.from(best.values()).sort(compareHits);
}
