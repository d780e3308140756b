import type { Backlog } from './backlog';
import type { Contents } from './contents';
import type { Check, Owner } from './context';
import { SearchCancelledError } from './errors';
import { countPoints, countValues, listPoints } from './reads';
import { rankContents, textStatisticsOf } from './reads/rank';
import type { Residents } from './residents';
import { searchContents } from './search';
import { MIN_SHARED_QUERIES, searchTogether } from './search-together';
import { timeSlice } from './time-slice';
import type {
  Change,
  Filter,
  Hit,
  Listing,
  Partition,
  PartitionKey,
  PartitionSettings,
  PartitionSource,
  PartitionStats,
  Query,
  TermQuery,
  TextStatistics,
} from './types';
import { validateChanges, validateQuery, validateSettings } from './validation';

type Cancelled = (() => boolean) | undefined;

function cancellable(check: Check, cancelled: () => boolean): Check {
  return () => {
    check();
    if (cancelled()) throw new SearchCancelledError();
  };
}

/** A partition as its callers see it. The handle holds nothing that the engine has to keep or free. */
export class PartitionHandle implements Partition, Owner {
  readonly check: Check;

  constructor(
    private readonly residents: Residents,
    private readonly backlog: Backlog,
    readonly key: PartitionKey,
    readonly settings: PartitionSettings,
    readonly source: PartitionSource,
  ) {
    this.check = residents.guard(key);
    this.check();
    validateSettings(settings);
    residents.get(key)?.configure(settings, source);
  }

  async apply(changes: readonly Change[], logIndex: number): Promise<void> {
    this.check();
    validateChanges(changes, this.settings.dimension);
    const resident = this.residents.get(this.key);
    if (resident) {
      try {
        await resident.apply(changes, logIndex);
        return;
      } catch (error) {
        this.check();
        // If it has left memory meanwhile, its next load finds the changes in the journal.
        if (!resident.hasEnded) throw error;
      }
    }
    await this.backlog.note(this, changes);
  }

  async tend(): Promise<void> {
    this.check();
    await this.backlog.note(this);
  }

  async search(queries: readonly Query[], cancelled?: Cancelled): Promise<Hit[][]> {
    for (const query of queries) validateQuery(query, this.settings.dimension);
    const isShared = queries.length >= MIN_SHARED_QUERIES && this.residents.context.threads > 1;
    return await this.readEach(queries, cancelled, searchContents, isShared ? searchTogether : undefined);
  }

  rank(queries: readonly TermQuery[], cancelled?: Cancelled): Promise<Hit[][]> {
    return this.readEach(queries, cancelled, rankContents);
  }

  textStatistics(texts: readonly string[], cancelled?: Cancelled): Promise<TextStatistics[]> {
    return this.readEach(texts, cancelled, textStatisticsOf);
  }

  count(filter: Filter, cancelled?: Cancelled): Promise<number> {
    return this.read(filter, cancelled, countPoints);
  }

  list(listing: Listing, cancelled?: Cancelled): ReturnType<Partition['list']> {
    return this.read(listing, cancelled, listPoints);
  }

  countValues(
    query: Parameters<Partition['countValues']>[0],
    cancelled?: Cancelled,
  ): ReturnType<Partition['countValues']> {
    return this.read(query, cancelled, countValues);
  }

  optimize(): Promise<void> {
    return this.residents.use(this, false, ({ upkeep }) => upkeep.optimize());
  }

  stats(): PartitionStats {
    const unindexed = this.backlog.jobsWithin(this.key)[0]?.unindexed ?? 0;
    const stats = this.residents.get(this.key)?.stats();
    return stats?.loaded
      ? stats
      : { loaded: false, points: 0, unindexed: Math.max(unindexed, stats?.unindexed ?? 0) };
  }

  private async read<Request, Result>(
    request: Request,
    cancelled: Cancelled,
    answer: (contents: Contents, request: Request, check: Check) => Result | Promise<Result>,
  ): Promise<Result> {
    return (await this.readEach([request], cancelled, answer))[0]!;
  }

  private readEach<Request, Result>(
    requests: readonly Request[],
    cancelled: Cancelled,
    answer: (contents: Contents, request: Request, check: Check) => Result | Promise<Result>,
    answerSome?: (contents: Contents, requests: readonly Request[], results: Result[]) => boolean,
  ): Promise<Result[]> {
    return this.residents.use(this, true, async ({ contents }, resident) => {
      const check = cancelled ? cancellable(resident.check, cancelled) : resident.check;
      if (contents.hasExpired(resident.source)) {
        await contents.expire(resident.source, check);
        resident.loaded?.upkeep.wake();
      }
      const results: Result[] = [];
      while (results.length < requests.length) {
        if (timeSlice.isSpent()) await timeSlice.next();
        check();
        if (answerSome?.(contents, requests, results)) continue;
        const result = answer(contents, requests[results.length]!, check);
        if (Array.isArray(result)) {
          results.push(result as Result);
        } else {
          // Its fellows are likely as heavy, and helpers would begin them in vain.
          answerSome = undefined;
          results.push(await result);
        }
      }
      return results;
    });
  }
}
