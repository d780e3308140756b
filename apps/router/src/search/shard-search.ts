import {
  type Call,
  expectedBytes,
  type Runtime,
  ShardLinks,
  Status,
  type StatusError,
  toStatusError,
} from '@nearcast/platform';
import type { SearchResponse } from '@nearcast/proto';
import { type Hits, ShardService } from '@nearcast/proto/internal';
import { Inject, Injectable } from '@nestjs/common';
import { Counter } from 'prom-client';
import { Pacer } from '../calls/pacer';
import { laneFor } from '../calls/lanes';
import type { CollectionView } from '../directory/collection-view';
import { RUNTIME } from '../tokens';
import type { Search } from './parse-search';
import { type Cells, SearchProgress } from './search-progress';

/** How long a search that may be partial waits for a shard that is down. */
const PARTIAL_PATIENCE_MS = 500;
/** The share of its remaining time that such a search gives a shard, so that it can still answer. */
const PARTIAL_TIME_SHARE = 0.75;
/** Above every shard id. */
const SHARD_RANGE = 2 ** 14;

/** Searches of one collection that travel together. */
export interface SearchPass {
  view: CollectionView;
  cells: Cells | undefined;
  call: Call;
  searches: readonly Search[];
  /** Called as soon as a search has its own shards' answers. What it throws fails the pass. */
  succeed(position: number, response: SearchResponse): void;
  /** May be called more than once for a search. What it throws fails the pass. */
  fail(position: number, error: StatusError): void;
}

/** Sends searches to their shards: one request for each shard and round, and no promise for each search. */
@Injectable()
export class ShardSearch {
  /** Since the last scrape. */
  private readonly tally = { searches: 0, shards: 0 };

  constructor(
    @Inject(ShardLinks) private readonly shards: ShardLinks,
    @Inject(RUNTIME) { metrics }: Runtime,
  ) {
    const { tally } = this;
    const expose = (key: keyof typeof tally, name: string, help: string): Counter =>
      new Counter({
        name,
        help,
        registers: [metrics],
        collect() {
          this.inc(tally[key]);
          tally[key] = 0;
        },
      });
    expose('searches', 'nearcast_searches_total', 'Searches answered, alone, in a batch or on a stream.');
    expose('shards', 'nearcast_search_shards_total', 'Shards asked by those searches.');
  }

  async run(pass: SearchPass): Promise<void> {
    const { searches, view, cells } = pass;
    const pacer = new Pacer(pass.call);
    const round: SearchProgress[] = [];
    for (let position = 0; position < searches.length; position++) {
      round.push(new SearchProgress(searches[position]!, position, view.shards, cells));
      if (pacer.due()) await pacer.pause();
    }
    await this.send(pass, round);
  }

  private send(pass: SearchPass, round: readonly SearchProgress[]): Promise<unknown> {
    const groups = new Map<number, SearchProgress[]>();
    for (const progress of round) {
      const policy = readPolicy(progress.search) * SHARD_RANGE;
      for (let at = progress.roundStart; at < progress.roundEnd; at++) {
        const key = policy + progress.shards[at]!;
        const group = groups.get(key);
        if (group === undefined) groups.set(key, [progress]);
        else group.push(progress);
      }
    }
    const exchanges: Promise<void>[] = [];
    for (const [key, group] of groups) exchanges.push(this.exchange(pass, key % SHARD_RANGE, group));
    return exchanges.length === 1 ? exchanges[0]! : Promise.all(exchanges);
  }

  private async exchange(pass: SearchPass, shard: number, group: readonly SearchProgress[]): Promise<void> {
    const { call } = pass;
    const { allowPartial } = group[0]!.search;
    let results: Hits[] | undefined;
    try {
      ({ results } = await (allowPartial
        ? call.within(call.remainingMs() * PARTIAL_TIME_SHARE, (brief) =>
            brief.race(this.ask(pass.view, shard, group, brief)),
          )
        : this.ask(pass.view, shard, group, call)));
    } catch (thrown) {
      const error = toStatusError(thrown);
      const unreachable = error.code === Status.UNAVAILABLE || error.code === Status.DEADLINE_EXCEEDED;
      if (!allowPartial || !unreachable || call.done) {
        for (const { position } of group) pass.fail(position, error);
        return;
      }
    }

    const pacer = new Pacer(call);
    const short: SearchProgress[] = [];
    for (let at = 0; at < group.length; at++) {
      const progress = group[at]!;
      const next = progress.receive(results?.[at]!.hits);
      if (next === 'widen') short.push(progress);
      else if (next === 'done') {
        this.tally.searches++;
        this.tally.shards += progress.roundEnd;
        pass.succeed(progress.position, progress.response());
      }
      if (pacer.due()) await pacer.pause();
    }
    if (short.length > 0) await this.send(pass, short);
  }

  private ask(
    view: CollectionView,
    shard: number,
    group: readonly SearchProgress[],
    call: Call,
  ): Promise<{ results: Hits[] }> {
    const { eventual, allowPartial } = group[0]!.search;
    const queries = group.map((progress) => progress.query);
    let bytes = 0;
    for (const { vector, k, withVector } of queries) {
      bytes += vector.length * 4 + expectedBytes(k, withVector ? vector.length : 0);
    }
    const request = { target: view.target(shard), eventual, epoch: view.spec.activeEpoch, queries };
    const patienceMs = allowPartial ? PARTIAL_PATIENCE_MS : undefined;
    return this.shards.call(
      { service: ShardService, shard, to: 'any', lane: laneFor(bytes), patienceMs },
      call,
      (api) => api.search(request, call),
    );
  }
}

/** Equal for the searches that may share a request. */
function readPolicy({ eventual, allowPartial }: Search): number {
  const freshness = eventual === undefined ? 0 : 2 + (eventual.maxStalenessMs ?? -1);
  return freshness * 2 + Number(allowPartial);
}
