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
import { Inject, Injectable } from '@nestjs/common';
import { Pacer } from '../calls/pacer';
import type { CollectionView } from '../directory/collection-view';
import { blamesCatalog, Directory } from '../directory/directory';
import { checkCount } from '../validation/fields';
import { placed } from '../validation/refusal';
import { CellMaps } from './cell-maps';
import { parseSearch, type Search } from './parse-search';
import { ShardSearch } from './shard-search';

/** A larger batch goes out in several passes, so that a reply past the limit is refused before it is all held. */
const PASS_BYTES = 16 << 20;

/** A search with an outcome of its own. */
export interface LoneSearch {
  readonly request: SearchRequest;
  settle(outcome: SearchResponse | StatusError): void;
}

@Injectable()
export class Searcher {
  constructor(
    @Inject(Directory) private readonly directory: Directory,
    @Inject(CellMaps) private readonly cellMaps: CellMaps,
    @Inject(ShardSearch) private readonly shardSearch: ShardSearch,
  ) {}

  async search(request: SearchRequest, call: Call): Promise<SearchResponse> {
    const results = await this.directory.withCollection(request.collection, call, (view) =>
      this.answerAll(view, [parseSearch(request, view.spec)], call),
    );
    return results[0]!;
  }

  searchBatch(
    { collection, searches: requests }: SearchBatchRequest,
    call: Call,
  ): Promise<SearchBatchResponse> {
    checkCount('searches', requests.length);
    return this.directory.withCollection(collection, call, async (view) => {
      const pacer = new Pacer(call);
      const searches: Search[] = [];
      for (const request of requests) {
        try {
          searches.push(parseSearch(request, view.spec));
        } catch (error) {
          throw placed(error, 'searches', searches.length);
        }
        if (pacer.due()) await pacer.pause();
      }
      return { results: await this.answerAll(view, searches, call) };
    });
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
      const cells = await this.cellMaps.of(view, call);
      const valid: LoneSearch[] = [];
      const searches: Search[] = [];
      for (const item of items) {
        try {
          searches.push(parseSearch(item.request, view.spec));
          valid.push(item);
        } catch (error) {
          fail(item, toStatusError(error));
        }
      }
      await this.shardSearch.run({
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
    });
    await Promise.all(reruns.values());
  }

  /** Fails as soon as one search does. */
  private async answerAll(view: CollectionView, searches: Search[], call: Call): Promise<SearchResponse[]> {
    const cells = await this.cellMaps.of(view, call);
    const results = new Array<SearchResponse>(searches.length);
    let bytes = 0;
    for (let next = 0; next < searches.length;) {
      const first = next;
      next = passEnd(searches, first);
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

function passEnd(searches: readonly Search[], first: number): number {
  let end = first;
  for (let bytes = 0; end < searches.length && bytes < PASS_BYTES; end++) {
    const { vector, depth, withVector } = searches[end]!;
    bytes += vector.length * 4 + expectedBytes(depth, withVector ? vector.length : 0);
  }
  return end;
}

function responseBytes({ hits }: SearchResponse): number {
  let bytes = 0;
  for (const hit of hits) bytes += pointBytes(hit);
  return bytes;
}
