import { compareIds } from '@nearcast/engine';
import { type Call, expectedBytes, LIMITS } from '@nearcast/platform';
import * as api from '@nearcast/proto';
import type { CollectionSpec } from '@nearcast/proto/internal';
import type {
  SearchRequest,
  SearchResponse,
  TermSearchRequest,
  TermSearchResponse,
} from '@nearcast/proto/muopdb';
import { Inject, Injectable } from '@nestjs/common';
import { Pacer } from '../calls/pacer';
import { Directory } from '../directory/directory';
import { PointReader } from '../points/point-reader';
import { SEARCH_LIMITS } from '../search/search';
import { Searcher } from '../search/searcher';
import { checkCollectionName, checkRange } from '../validation/fields';
import { quote, Refusal } from '../validation/refusal';
import { parseVector } from '../validation/vector';
import { checkHasUsers, forEachUser } from './fan-out';
import { parseUsers, toIds } from './ids';
import { toFilter } from './parse-filter';

/** In one answer to a term search, which has no pages. */
const MAX_MATCHES = 50_000;
const BLANK_SEARCH = api.SearchRequest.decode(api.NO_BYTES);
const BLANK_SCROLL = api.ScrollRequest.decode(api.NO_BYTES);

interface Neighbour {
  id: string;
  /** Rounded as the client will see it, so that what looks like a tie is ordered as one. */
  distance: number;
}

@Injectable()
export class DocumentFinder {
  constructor(
    @Inject(Directory) private readonly directory: Directory,
    @Inject(Searcher) private readonly searcher: Searcher,
    @Inject(PointReader) private readonly reader: PointReader,
  ) {}

  async search(request: SearchRequest, call: Call): Promise<SearchResponse> {
    const { collectionName: collection, vector, whereDocument, params } = request;
    if (params === undefined) throw new Refusal('params is required');
    checkRange('params.top_k', params.topK, 0, LIMITS.results);
    const users = parseUsers(request.userIds);
    const nearest = await this.underOneSchema(collection, call, (spec) => {
      checkEuclidean(spec);
      parseVector({ vector }, spec);
      const filter = whereDocument && toFilter('where_document', whereDocument, spec.settings);
      const search = { ...BLANK_SEARCH, collection, vector, filter, withPayload: false };
      return this.nearest(search, params.topK, users, call);
    });
    return {
      docIds: await new Pacer(call).run(toIds(nearest.map(({ id }) => id))),
      scores: Float32Array.from(nearest, ({ distance }) => distance),
      numPagesAccessed: 0n,
    };
  }

  async termSearch(request: TermSearchRequest, call: Call): Promise<TermSearchResponse> {
    const { collectionName: collection, filter: given, limit } = request;
    if (given === undefined) throw new Refusal('filter is required');
    if (limit === 0) throw new Refusal('limit is 0, but must be 1 or more');
    const users = parseUsers(request.userIds);
    const ids = await this.underOneSchema(collection, call, ({ settings }) => {
      const scroll = {
        ...BLANK_SCROLL,
        collection,
        filter: toFilter('filter', given, settings),
        withPayload: false,
      };
      return this.lowestIds(scroll, Math.min(limit, MAX_MATCHES + 1), users, call);
    });
    if (ids.length > MAX_MATCHES) {
      throw new Refusal(
        `limit is ${limit} and over ${MAX_MATCHES} documents match, which is the most in one answer`,
      );
    }
    return { docIds: await new Pacer(call).run(toIds(ids)), numDocs: BigInt(ids.length) };
  }

  /** Searches as many users at a time as one search takes. */
  private async nearest(
    search: api.SearchRequest,
    k: number,
    users: string[],
    call: Call,
  ): Promise<Neighbour[]> {
    const { tenants: mostTenants, candidates, filterBytes } = SEARCH_LIMITS;
    const room = Math.min(mostTenants, candidates / k, filterBytes / (search.filter?.length ?? 0));
    const atOnce = Math.max(1, Math.floor(room));
    let best: Neighbour[] = [];
    for (let next = 0; k > 0 && next < users.length; next += atOnce) {
      const tenants = users.slice(next, next + atOnce);
      const { hits } = await this.searcher.search({ ...search, tenants, k }, call);
      best = best
        .concat(hits.map(({ id, distance }) => ({ id, distance: Math.fround(distance) })))
        .sort((a, b) => a.distance - b.distance || compareIds(a.id, b.id))
        .slice(0, k);
    }
    return best;
  }

  /** The lowest `count` over all users are among the lowest `count` of each. */
  private async lowestIds(
    scroll: api.ScrollRequest,
    count: number,
    users: string[],
    call: Call,
  ): Promise<string[]> {
    let lowest = new Set<string>();
    const trimmed = (): string[] => [...lowest].sort(compareIds).slice(0, count);
    const bytes = expectedBytes(Math.min(count, LIMITS.results), 0) + (scroll.filter?.length ?? 0);
    await forEachUser(users, bytes, call, async (tenant) => {
      for (let cursor = '', wanted = count; wanted > 0;) {
        const limit = Math.min(wanted, LIMITS.results);
        const { points, nextCursor } = await this.reader.scroll({ ...scroll, tenant, limit, cursor }, call);
        for (const { id } of points) lowest.add(id);
        if (lowest.size > 2 * count) lowest = new Set(trimmed());
        if (nextCursor === '') return;
        cursor = nextCursor;
        wanted -= points.length;
      }
    });
    return trimmed();
  }

  /** What a filter means depends on the schema, so a read that has met a newer one is done again. */
  private async underOneSchema<T>(
    name: string,
    call: Call,
    read: (spec: CollectionSpec) => Promise<T>,
  ): Promise<T> {
    checkCollectionName('collection_name', name);
    for (;;) {
      const { result, revision } = await this.directory.withCollection(name, call, async ({ spec }) => {
        checkHasUsers(spec);
        return { result: await read(spec), revision: spec.revision };
      });
      if (this.directory.peek(name)?.spec.revision === revision) return result;
    }
  }
}

function checkEuclidean({ name, settings: { metric, dimension } }: CollectionSpec): void {
  if (metric === 'euclidean' && dimension > 0) return;
  const problem = dimension === 0 ? 'has no vectors' : `uses ${metric}`;
  throw new Refusal(
    `collection ${quote(name)} ${problem}, but MuopDB's scores are Euclidean distances`,
    true,
  );
}
