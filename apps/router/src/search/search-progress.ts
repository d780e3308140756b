import { compareHits } from '@nearcast/engine';
import { type CellIndex, splitRecall } from '@nearcast/placement';
import type { Hit as PublicHit, SearchResponse } from '@nearcast/proto';
import type { Hit, Query } from '@nearcast/proto/internal';
import type { Search } from './parse-search';

export type Cells = Pick<CellIndex, 'route'>;

const NO_HITS: readonly Hit[] = [];

/**
 * One search on its way through the shards. It does no I/O.
 * Invariant: `hits` is in ranking order and has no id twice whenever no answer is awaited.
 */
export class SearchProgress {
  /** The same for every shard. */
  readonly query: Query;
  /** The shards that may be asked, most promising first. */
  readonly shards: readonly number[];
  /** Those from `roundStart` up to `roundEnd` are to be asked now. */
  roundStart = 0;
  roundEnd: number;
  private readonly mostShards: number;
  private readonly reach: number = Infinity;
  private awaited: number;
  private hits = NO_HITS;
  private mixed = false;
  private partial = false;

  /** @param cells Undefined while a point may be on any shard. */
  constructor(
    readonly search: Search,
    readonly position: number,
    private readonly allShards: readonly number[],
    cells: Cells | undefined,
  ) {
    const { vector, depth, recall, ef, maxShards, withPayload, withVector } = search;
    const exact = recall === 1;
    const routed = cells !== undefined && !exact;
    const budget = splitRecall(recall, routed);
    this.query = {
      vector,
      k: depth,
      exact,
      ef,
      targetRecall: budget.engine,
      withPayload,
      withVector,
      withPlan: false,
    };
    if (routed) {
      const { shards, count, reach } = cells.route(vector, budget.routing, depth);
      this.reach = reach;
      this.shards = shards;
      this.mostShards = Math.min(shards.length, maxShards);
      // With both raw settings there is no target that could call for fewer shards.
      const raw = ef > 0 && maxShards !== Infinity;
      this.roundEnd = raw ? this.mostShards : Math.min(Math.max(count, 1), this.mostShards);
    } else {
      this.shards = allShards;
      this.roundEnd = this.mostShards = allShards.length;
    }
    this.awaited = this.roundEnd;
  }

  /**
   * Takes one shard's hits, best first, or undefined for a shard that is left out.
   * After `widen`, the next round's shards are to be asked: too few points came back, or none as near as
   * the cells promised.
   */
  receive(hits: readonly Hit[] | undefined): 'wait' | 'widen' | 'done' {
    if (hits === undefined) this.partial = true;
    else if (this.hits.length === 0) this.hits = hits;
    else {
      this.hits = this.hits.concat(hits);
      this.mixed = true;
    }
    if (--this.awaited > 0) return 'wait';
    if (this.mixed) this.hits = rankDistinct(this.hits);
    this.mixed = false;
    const isAstray = (this.hits[0]?.distance ?? 0) > this.reach;
    const isEnough = this.hits.length >= this.search.depth && !isAstray;
    if (isEnough || this.roundEnd === this.mostShards) return 'done';
    this.roundStart = this.roundEnd;
    this.roundEnd = isAstray ? this.mostShards : Math.min(this.roundEnd * 2, this.mostShards);
    this.awaited = this.roundEnd - this.roundStart;
    return 'widen';
  }

  response(): SearchResponse {
    const { depth, offset, minScore } = this.search;
    const hits: PublicHit[] = [];
    for (let rank = offset, end = Math.min(depth, this.hits.length); rank < end; rank++) {
      const { id, score, distance, payload, vector, version } = this.hits[rank]!;
      if (score < minScore) break;
      hits.push({ id, tenant: '', score, distance, payload, vector, version });
    }
    const stats = { shardsQueried: this.roundEnd, shardsTotal: this.allShards.length, partial: this.partial };
    return { hits, stats };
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
