import {
  type Call,
  Distribution,
  exposeCounter,
  exposeHistogram,
  checkReplyBytes,
  type Runtime,
  ShardLinks,
  Status,
  type StatusError,
  toStatusError,
} from '@nearcast/platform';
import type { SearchResponse } from '@nearcast/proto';
import { ShardService } from '@nearcast/proto/internal';
import { Inject, Injectable } from '@nestjs/common';
import { Pacer } from '../calls/pacer';
import { laneFor } from '../calls/lanes';
import type { CollectionView } from '../directory/collection-view';
import { RUNTIME } from '../tokens';
import type { Cells, Errand, Exchanges, Kind } from './errands/errand';
import type { Search } from './search';
import { SearchMeter } from './search-meter';
import { SearchProgress } from './search-progress';
import { contentBytesOf, formOf, requestOf } from './shard-requests';

/** How long a search that may be partial waits for a shard that is down. */
const PARTIAL_PATIENCE_MS = 500;
/** The share of its remaining time that such a search gives a shard, so that it can still answer. */
const PARTIAL_TIME_SHARE = 0.75;
/** Above every shard id. */
const SHARD_RANGE = 2 ** 14;
const SHARD_COUNT_BOUNDS = [1, 2, 3, 4, 6, 8, 12, 16, 32, 64, 256];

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

/** A pass that is under way. */
interface Running {
  /** By position. */
  progresses: readonly SearchProgress[];
  /** The payloads and vectors that have come back. */
  gatheredBytes: number;
}

type Answer = Exchanges[Kind]['answer'];

/** Errands that share a request. */
interface Group {
  shard: number;
  errands: Errand[];
}

/** Sends searches to their shards: one request for each shard, tenant and round, and no promise for a plain search. */
@Injectable()
export class ShardSearch {
  private readonly shardsAsked = new Distribution(SHARD_COUNT_BOUNDS);
  private partialSearches = 0;

  constructor(
    @Inject(ShardLinks) private readonly shards: ShardLinks,
    @Inject(SearchMeter) private readonly meter: SearchMeter,
    @Inject(RUNTIME) { metrics }: Runtime,
  ) {
    exposeHistogram(
      metrics,
      'nearcast_shards_per_search',
      'The shards that each answered search asked.',
      () => [[{}, this.shardsAsked]],
    );
    exposeCounter(
      metrics,
      'nearcast_partial_searches_total',
      'Searches answered without a shard that was down.',
      () => this.partialSearches,
    );
  }

  async run(pass: SearchPass): Promise<void> {
    const { searches, view, cells } = pass;
    const pacer = new Pacer(pass.call);
    const progresses: SearchProgress[] = [];
    const round: Errand[] = [];
    for (let position = 0; position < searches.length; position++) {
      const progress = new SearchProgress(searches[position]!, position, view, cells);
      progresses.push(progress);
      if (progress.leg !== undefined) round.push(progress.leg.start());
      else await pacer.run(progress.advance(round));
      if (pacer.due()) await pacer.pause();
    }
    await this.send(pass, { progresses, gatheredBytes: 0 }, round);
  }

  private send(pass: SearchPass, running: Running, round: readonly Errand[]): Promise<unknown> {
    const groups = new Map<number | string, Group>();
    for (const errand of round) {
      const form = formOf(errand) * SHARD_RANGE;
      for (let at = errand.roundStart; at < errand.roundEnd; at++) {
        const shard = errand.shards[at]!;
        const key = errand.tenant === '' ? form + shard : `${form + shard}/${errand.tenant}`;
        const group = groups.get(key);
        if (group === undefined) groups.set(key, { shard, errands: [errand] });
        else group.errands.push(errand);
      }
    }
    const exchanges: Promise<void>[] = [];
    for (const group of groups.values()) exchanges.push(this.exchange(pass, running, group));
    return exchanges.length === 1 ? exchanges[0]! : Promise.all(exchanges);
  }

  private async exchange(pass: SearchPass, running: Running, group: Group): Promise<void> {
    const { call } = pass;
    const { shard, errands } = group;
    const { allowPartial } = errands[0]!.scope.search;
    let results: Answer[] | undefined;
    try {
      ({ results } = await (allowPartial
        ? call.within(call.remainingMs() * PARTIAL_TIME_SHARE, (brief) =>
            brief.race(this.ask(group, PARTIAL_PATIENCE_MS, brief)),
          )
        : this.ask(group, undefined, call)));
      // Each shard may send a whole reply of candidates, and the winners' contents may be fetched after them.
      running.gatheredBytes += contentBytesOf(results);
      checkReplyBytes(running.gatheredBytes / (pass.view.shards.length + 1));
    } catch (thrown) {
      const error = toStatusError(thrown);
      const unreachable = error.code === Status.UNAVAILABLE || error.code === Status.DEADLINE_EXCEEDED;
      if (!allowPartial || !unreachable || call.done) {
        for (const { scope } of errands) pass.fail(scope.position, error);
        return;
      }
    }

    if (results !== undefined && pass.cells !== undefined) this.count(pass.view, group);

    const pacer = new Pacer(call);
    const round: Errand[] = [];
    for (let at = 0; at < errands.length; at++) {
      const errand = errands[at]!;
      const next = errand.receive(shard, results?.[at]);
      if (next === 'done') {
        const progress = running.progresses[errand.scope.position]!;
        let response = progress.leg && progress.responseOf(progress.leg);
        if (response === undefined && progress.finishErrand())
          response = await pacer.run(progress.advance(round));
        if (response !== undefined) this.succeed(pass, progress.position, response);
      } else if (next !== 'wait') round.push(next);
      if (pacer.due()) await pacer.pause();
    }
    if (round.length > 0) await this.send(pass, running, round);
  }

  /** A query is counted at the first of its shards. */
  private count({ spec }: CollectionView, { shard, errands }: Group): void {
    if (errands[0]!.kind !== 'search' || errands[0]!.tenant !== '') return;
    this.meter.countSearches(spec, shard, errands.length);
    for (const { shards, question } of errands as Errand<'search'>[])
      if (shards[0] === shard) this.meter.countQuery(spec, question.vector);
  }

  private succeed(pass: SearchPass, position: number, response: SearchResponse): void {
    const { shardsQueried, partial } = response.stats!;
    this.shardsAsked.observe(shardsQueried);
    if (partial) this.partialSearches++;
    pass.succeed(position, response);
  }

  private ask(
    { shard, errands }: Group,
    patienceMs: number | undefined,
    call: Call,
  ): Promise<{ results: Answer[] }> {
    const { bytes, send } = requestOf(shard, errands);
    return this.shards.call(
      { service: ShardService, shard, to: 'any', lane: laneFor(bytes), patienceMs },
      call,
      (api) => send(api, call),
    );
  }
}
