import { type Call, toStatusError } from '@nearcast/platform';
import type { SearchRequest, SearchResponse } from '@nearcast/proto';
import { type Item, type ItemHandler, underTimeout } from '../calls/handlers';
import type { Searcher } from './searcher';

type SearchItem = Item<SearchRequest, SearchResponse>;

/** Sends the searches that a stream brought in one event-loop turn together, by collection and timeout. */
export class SearchCoalescer implements ItemHandler<SearchRequest, SearchResponse> {
  constructor(private readonly searcher: Searcher) {}

  replyBytes(request: SearchRequest): number {
    return this.searcher.heldBytes(request);
  }

  accept(items: readonly SearchItem[], stream: Call): void {
    const groups: SearchItem[][] = [];
    for (const item of items) {
      const group = groups.findLast(
        ([first]) =>
          first!.request.collection === item.request.collection && first!.timeoutMs === item.timeoutMs,
      );
      if (group === undefined) groups.push([item]);
      else group.push(item);
    }
    for (const group of groups) {
      const { request, timeoutMs } = group[0]!;
      underTimeout(stream, timeoutMs, (call) =>
        this.searcher.searchEach(request.collection, group, call),
      ).catch((thrown: unknown) => {
        const error = toStatusError(thrown);
        for (const item of group) item.settle(error);
      });
    }
  }
}
