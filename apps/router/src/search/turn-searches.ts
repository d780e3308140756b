import { Inject, Injectable } from '@nestjs/common';
import { Call, StatusError, toStatusError } from '@nearcast/platform';
import type { SearchRequest, SearchResponse } from '@nearcast/proto';
import { type LoneSearch, Searcher } from './searcher';

/** A search that shares a request to a shard waits for the others in it, so only light ones may. */
const LIGHT = { hits: 100, ef: 512, recall: 0.995 };
/** Calls share their work, which lasts until the last of their deadlines, only if those are this close. */
const DEADLINE_SPREAD_MS = 100;

/**
 * Sends the light unary searches of one event-loop turn together, as a stream's are. The first of a turn goes at once,
 * so a server that is not busy delays none.
 */
@Injectable()
export class TurnSearches {
  /** By collection. Undefined until the turn has had a search. */
  private companies: Map<string, Company[]> | undefined;

  constructor(@Inject(Searcher) private readonly searcher: Pick<Searcher, 'search' | 'searchEach'>) {}

  search(request: SearchRequest, call: Call): Promise<SearchResponse> {
    if (!isLight(request) || call.done) return this.searcher.search(request, call);
    if (this.companies === undefined) {
      this.companies = new Map();
      setImmediate(this.endTurn);
      return this.searcher.search(request, call);
    }
    let companies = this.companies.get(request.collection);
    if (companies === undefined) this.companies.set(request.collection, (companies = []));
    let company = companies.findLast((some) => some.suits(call));
    if (company === undefined)
      companies.push((company = new Company(new Call(call.deadline + DEADLINE_SPREAD_MS / 2, call.id))));
    return company.join(request, call);
  }

  private readonly endTurn = (): void => {
    const { companies } = this;
    this.companies = undefined;
    for (const [collection, some] of companies!) {
      for (const { searches, call } of some) {
        this.searcher.searchEach(collection, searches, call).catch((error: unknown) => {
          for (const search of searches) search.settle(toStatusError(error));
        });
      }
    }
  };
}

/** Searches that go under one call, which is cancelled once none of them is wanted. */
class Company {
  readonly searches: LoneSearch[] = [];
  private wanted = 0;

  constructor(readonly call: Call) {}

  suits({ deadline }: Call): boolean {
    const { call } = this;
    return !call.cancelled && deadline <= call.deadline && call.deadline <= deadline + DEADLINE_SPREAD_MS;
  }

  join(request: SearchRequest, call: Call): Promise<SearchResponse> {
    return new Promise((resolve, reject) => {
      let isWanted = true;
      const settle = (outcome: SearchResponse | StatusError): void => {
        if (!isWanted) return;
        isWanted = false;
        if (outcome instanceof StatusError) reject(outcome);
        else resolve(outcome);
        if (--this.wanted === 0) this.call.cancel();
      };
      this.wanted++;
      this.searches.push({ request, settle });
      call.onCancel(() => isWanted && settle(call.failure()));
    });
  }
}

function isLight(request: SearchRequest): boolean {
  const { vector, vectors, k = 0, offset, ef = 0, targetRecall = 0 } = request;
  return (
    vector.length > 0 &&
    vectors.length === 0 &&
    request.text === '' &&
    (request.sparse ?? request.filter ?? request.decay) === undefined &&
    !request.explain &&
    !request.allowPartial &&
    request.quality !== 'exact' &&
    targetRecall <= LIGHT.recall &&
    k + offset <= LIGHT.hits &&
    ef <= LIGHT.ef
  );
}
