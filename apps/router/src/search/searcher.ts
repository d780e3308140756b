import {
  type Call,
  checkReplyBytes,
  expectedBytes,
  pointBytes,
  Status,
  type StatusError,
  toStatusError,
} from '@nearcast/platform';
import type { SearchBatchRequest, SearchBatchResponse, SearchRequest, SearchResponse } from '@nearcast/proto';
import type { CollectionSettings } from '@nearcast/proto/internal';
import { Inject, Injectable } from '@nestjs/common';
import { allSettled } from '../calls/all-settled';
import { Pacer } from '../calls/pacer';
import type { CollectionView } from '../directory/collection-view';
import { blamesCatalog, Directory } from '../directory/directory';
import { Embedders, type Unembedded } from '../embedding/embedders';
import { checkCount } from '../validation/fields';
import { parseFilter } from '../validation/filter';
import { placed } from '../validation/refusal';
import { checkUnpackedSize } from '../validation/vector';
import { CellMaps } from './cell-maps';
import { countDense } from './parse-queries';
import { mostCandidates, mostFilterBytes, parseSearch } from './parse-search';
import type { Search } from './search';
import { ShardSearch } from './shard-search';

/** A larger batch goes out in several passes, so that a reply past the limit is refused before it is all held. */
const PASS_BYTES = 16 << 20;
/** Each tenant takes a request of its own. Counting this for it bounds the requests that a pass has in flight. */
const TENANT_BYTES = 16 << 10;
/** Each bit of a query becomes a float. */
const UNPACKED_GROWTH = 32;

/** A search with an outcome of its own. */
export interface LoneSearch {
  readonly request: SearchRequest;
  settle(outcome: SearchResponse | StatusError): void;
}

/** Valid searches, each beside its item. */
interface Group {
  items: LoneSearch[];
  searches: Search[];
}

@Injectable()
export class Searcher {
  constructor(
    @Inject(Directory) private readonly directory: Directory,
    @Inject(CellMaps) private readonly cellMaps: CellMaps,
    @Inject(Embedders) private readonly embedders: Embedders,
    @Inject(ShardSearch) private readonly shardSearch: ShardSearch,
  ) {}

  async search(request: SearchRequest, call: Call): Promise<SearchResponse> {
    const results = await this.directory.withCollection(request.collection, call, async (view) => {
      const filter = request.filter && (await new Pacer(call).run(parseFilter(request.filter, view.spec)));
      return this.answerAll(view, [parseSearch(request, view.spec, filter)], call);
    });
    return results[0]!;
  }

  searchBatch(
    { collection, searches: requests }: SearchBatchRequest,
    call: Call,
  ): Promise<SearchBatchResponse> {
    checkCount('searches', requests.length);
    return this.directory.withCollection(collection, call, async (view) => {
      const vectorCount = requests.reduce((sum, request) => sum + countDense(request), 0);
      checkUnpackedSize('searches', vectorCount, view.spec);
      const pacer = new Pacer(call);
      const searches: Search[] = [];
      for (const request of requests) {
        try {
          const filter = request.filter && (await pacer.run(parseFilter(request.filter, view.spec)));
          searches.push(parseSearch(request, view.spec, filter));
        } catch (error) {
          throw placed(error, 'searches', searches.length);
        }
        if (pacer.due()) await pacer.pause();
      }
      return { results: await this.answerAll(view, searches, call) };
    });
  }

  /** About the memory that a search takes until its answer has been read. */
  heldBytes(request: SearchRequest): number {
    const { collection, withVector, vector, bits, vectors } = request;
    const spec = withVector || request.text !== '' ? this.directory.peek(collection)?.spec : undefined;
    const dimension = withVector ? (spec?.settings.dimension ?? vector.length) : 0;
    let packedBytes = bits?.length ?? 0;
    for (const other of vectors) packedBytes += other.bits?.length ?? 0;
    return (
      expectedBytes(mostCandidates(request, spec), dimension) +
      packedBytes * UNPACKED_GROWTH +
      mostFilterBytes(request, spec)
    );
  }

  /**
   * Sends searches of one collection together, and settles each as it would have ended alone: one that fails for
   * a reason that a newer catalogue or a request of its own may cure is run again by itself.
   */
  async searchEach(collection: string, items: readonly LoneSearch[], call: Call): Promise<void> {
    const reruns = new Map<LoneSearch, Promise<void>>();
    const rerun = (item: LoneSearch): Promise<void> =>
      this.search(item.request, call).then(
        (response) => item.settle(response),
        (error: unknown) => item.settle(toStatusError(error)),
      );
    const fail = (item: LoneSearch, error: StatusError): void => {
      const tooLarge = error.code === Status.RESOURCE_EXHAUSTED && error.retryDelayMs === undefined;
      if (reruns.has(item)) return;
      if (blamesCatalog(error) || tooLarge) reruns.set(item, rerun(item));
      else item.settle(error);
    };

    await this.directory.withCollection(collection, call, async (view) => {
      const ready: Group = { items: [], searches: [] };
      const waiting: Group = { items: [], searches: [] };
      const pacer = new Pacer(call);
      for (const item of items) {
        const { request } = item;
        try {
          const filter = request.filter && (await pacer.run(parseFilter(request.filter, view.spec)));
          const search = parseSearch(request, view.spec, filter);
          const group = needsEmbedding(search) ? waiting : ready;
          group.searches.push(search);
          group.items.push(item);
        } catch (error) {
          fail(item, toStatusError(error));
        }
        if (pacer.due()) await pacer.pause();
      }
      const usesAny = ready.searches.some(usesCells) || waiting.searches.some(usesCells);
      const cells = usesAny ? await this.cellMaps.of(view, call) : undefined;
      const run = ({ items: valid, searches }: Group): Promise<void> =>
        this.shardSearch.run({
          view,
          cells,
          call,
          searches,
          succeed: (position, response) => {
            try {
              checkReplyBytes(responseBytes(response));
              valid[position]!.settle(response);
            } catch (error) {
              valid[position]!.settle(toStatusError(error));
            }
          },
          fail: (position, error) => fail(valid[position]!, error),
        });
      if (waiting.items.length === 0) {
        await run(ready);
        return;
      }

      // The others neither wait for the embedder nor fail with it, and one text that it refuses fails alone.
      const failWaiting = (thrown: unknown): void => {
        const error = toStatusError(thrown);
        const mayBeOne = error.code === Status.INVALID_ARGUMENT && waiting.items.length > 1;
        for (const item of waiting.items) {
          if (mayBeOne && !reruns.has(item)) reruns.set(item, rerun(item));
          else fail(item, error);
        }
      };
      const embedded = this.embed(view, waiting.searches, call).then(() => run(waiting), failWaiting);
      await allSettled([run(ready), embedded]);
    });
    await Promise.all(reruns.values());
  }

  private embed({ spec }: CollectionView, searches: readonly Search[], call: Call): Promise<void> {
    const texts = searches.flatMap(({ queries: [query] }): Unembedded[] =>
      query?.kind === 'dense' && query.embeds
        ? [{ source: query.embeds, text: query.embeds.text, target: query }]
        : [],
    );
    return this.embedders.fill(texts, 'query', spec, call);
  }

  /** Fails as soon as one search does. */
  private async answerAll(view: CollectionView, searches: Search[], call: Call): Promise<SearchResponse[]> {
    if (searches.some(needsEmbedding)) await this.embed(view, searches, call);
    const cells = searches.some(usesCells) ? await this.cellMaps.of(view, call) : undefined;
    const results = new Array<SearchResponse>(searches.length);
    let bytes = 0;
    for (let next = 0; next < searches.length;) {
      const first = next;
      next = passEnd(searches, first, view.spec.settings);
      await this.shardSearch.run({
        view,
        cells,
        call,
        searches: searches.slice(first, next),
        succeed(position, response) {
          results[first + position] = response;
          checkReplyBytes((bytes += responseBytes(response)));
        },
        fail(_position, error) {
          throw error;
        },
      });
    }
    return results;
  }
}

function needsEmbedding({ queries }: Search): boolean {
  const first = queries[0]!;
  return first.kind === 'dense' && first.embeds !== undefined;
}

function usesCells({ queries, tenants, recall }: Search): boolean {
  return queries[0]!.kind === 'dense' && recall < 1 && tenants.includes('');
}

function passEnd(
  searches: readonly Search[],
  first: number,
  { dimension, multiTenant }: CollectionSettings,
): number {
  let end = first;
  for (let bytes = 0; end < searches.length && bytes < PASS_BYTES; end++) {
    const { queries, tenants, filter, greatestDepth, withVector } = searches[end]!;
    const legBytes =
      dimension * 4 + (filter?.length ?? 0) + expectedBytes(greatestDepth, withVector ? dimension : 0);
    bytes += queries.length * tenants.length * (multiTenant ? legBytes + TENANT_BYTES : legBytes);
  }
  return end;
}

function responseBytes({ hits }: SearchResponse): number {
  let bytes = 0;
  for (const hit of hits) bytes += pointBytes(hit);
  return bytes;
}
