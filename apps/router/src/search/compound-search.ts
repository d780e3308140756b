import type { RankingPlan, SearchPlan, SearchResponse } from '@nearcast/proto';
import type { Steps } from '../calls/pacer';
import { tenantName } from '../validation/tenant';
import type { Contents, Errand, Scope } from './errands/errand';
import { fetchesOf } from './errands/fetch';
import type { Leg } from './errands/leg';
import { newLeg } from './errands/new-leg';
import { publicHit } from './public-hit';
import { type Candidate, type Ranking, selectBest } from './scoring/candidate';
import { chooseWinners } from './scoring/winners';

/** What `Steps` yield where they may be interrupted. */
type Pause = Steps<unknown> extends Generator<infer Yielded> ? Yielded : never;

/** Yields errands, and is resumed when all are done. */
export type Script<T> = Generator<readonly Errand[] | Pause, T, void>;

/** Decay deepens in large steps, since each repeats the work of those before. */
const DEEPENING = 10;
/** With fewer candidates that lose, moving their contents costs less than a further round. */
const LEAST_LOSERS_TO_SPARE = 64;
const NO_CONTENTS: Contents = { withPayload: false, withVector: false };

/** Times the stages of a search. */
class Stopwatch {
  readonly laps = { routeMs: 0, shardsMs: 0, mergeMs: 0, fetchMs: 0 };
  private lastMs = performance.now();

  lap(stage: keyof Stopwatch['laps']): void {
    const nowMs = performance.now();
    this.laps[stage] += nowMs - this.lastMs;
    this.lastMs = nowMs;
  }
}

/** A search with several queries or tenants, with decay, or with `explain`. It does no I/O. */
export function* compoundSearch(scope: Scope): Script<SearchResponse> {
  const { search, view } = scope;
  const watch = new Stopwatch();
  const asked = new Set<number>();
  let { depth } = search;
  let mayFetch = true;
  for (let passes = 1; ; passes++) {
    const fetchesLater = mayFetch && isFetchCheaper(scope, depth);
    const contents = fetchesLater ? NO_CONTENTS : search;
    const legs: Leg[][] = [];
    for (const query of search.queries) {
      legs.push(search.tenants.map((tenant) => newLeg(scope, query, tenant, depth, contents)));
      yield;
    }
    watch.lap('routeMs');
    yield legs.flat().map((leg) => leg.start());
    watch.lap('shardsMs');
    noteShards(asked, legs.flat());

    const rankings: Ranking[] = [];
    for (const ofQuery of legs) rankings.push(yield* mergeTenants(ofQuery, depth));
    const { winners, isSettled } = yield* chooseWinners(rankings, search);
    watch.lap('mergeMs');
    if (!isSettled && depth < search.greatestDepth) {
      depth = Math.min(depth * DEEPENING, search.greatestDepth);
      continue;
    }

    if (fetchesLater && winners.length > 0) {
      const fetches = fetchesOf(scope, winners);
      yield fetches;
      watch.lap('fetchMs');
      noteShards(asked, fetches);
      // A winner has changed or gone. Contents that come with the rankings cannot disagree with them.
      mayFetch = fetches.every(({ isCurrent }) => isCurrent);
      if (!mayFetch) continue;
    }

    const partial = legs.flat().some((leg) => leg.partial);
    const plans = (): RankingPlan[] =>
      search.queries.map(({ name }, at) => ({
        query: name,
        depth,
        hits: rankings[at]!.hits.length,
        shards: legs[at]!.flatMap((leg) => leg.plans!),
      }));
    return {
      hits: winners.map((winner) => publicHit(winner, winner.tenant, view.spec)),
      stats: { shardsQueried: asked.size, shardsTotal: view.shards.length, partial },
      plan: search.explain ? planOf(plans(), passes, !isSettled, watch) : undefined,
    };
  }
}

/** Whether payloads and vectors are better fetched for the winners alone than sent with every candidate. */
function isFetchCheaper({ search, cells }: Scope, depth: number): boolean {
  const { queries, tenants, end, offset, recall, withPayload, withVector } = search;
  const losers = queries.length * tenants.length * depth - (end - offset);
  // Records lie on every shard. Only deep rankings' payloads are a reason to involve those that routing has spared.
  const isRouted =
    cells !== undefined &&
    recall < 1 &&
    tenants.includes('') &&
    queries.every(({ kind }) => kind === 'dense');
  const sparesPayloads = withPayload && (!isRouted || depth > search.depth);
  return losers >= LEAST_LOSERS_TO_SPARE && (withVector || sparesPayloads);
}

function noteShards(asked: Set<number>, errands: readonly Errand[]): void {
  for (const { shards, roundEnd } of errands) for (let at = 0; at < roundEnd; at++) asked.add(shards[at]!);
}

function* mergeTenants(legs: readonly Leg[], depth: number): Steps<Ranking> {
  function* candidates(): Iterable<Candidate> {
    for (const leg of legs) {
      const tenant = tenantName(leg.tenant, leg.scope.view.spec);
      for (const { id, version, score, distance, payload, vector, dateMs } of leg.hits.slice(0, depth)) {
        yield { id, tenant, version, score, distance, payload, vector, dateMs };
      }
    }
  }
  const hits = yield* selectBest(candidates(), depth);
  return { hits, isOpen: hits.length === depth };
}

function planOf(
  rankings: RankingPlan[],
  passes: number,
  depthLimited: boolean,
  { laps }: Stopwatch,
): SearchPlan {
  const totalMs = laps.routeMs + laps.shardsMs + laps.mergeMs + laps.fetchMs;
  return { rankings, passes, depthLimited, ...laps, totalMs };
}
