import {
  type Api,
  type Call,
  checkReplyBytes,
  expectedBytes,
  LIMITS,
  pointBytes,
  ShardLinks,
} from '@nearcast/platform';
import type {
  CountRequest,
  CountResponse,
  GetRequest,
  GetResponse,
  ScrollRequest,
  ScrollResponse,
} from '@nearcast/proto';
import { type Point, ShardService } from '@nearcast/proto/internal';
import { Inject, Injectable } from '@nestjs/common';
import { laneFor } from '../calls/lanes';
import type { CollectionView } from '../directory/collection-view';
import { Directory } from '../directory/directory';
import { checkIds, checkNoTenant, checkRange, eventualOf } from '../validation/fields';
import { decodeCursor, encodeCursor } from './cursor';
import { mergePages, shareOfPage } from './merge-pages';

const DEFAULT_PAGE_POINTS = 100;

/** Reads records at their homes. */
@Injectable()
export class PointReader {
  constructor(
    @Inject(Directory) private readonly directory: Directory,
    @Inject(ShardLinks) private readonly shards: ShardLinks,
  ) {}

  get(request: GetRequest, call: Call): Promise<GetResponse> {
    checkIds(request.ids);
    const eventual = eventualOf(request);
    const { withPayload = true, withVector } = request;
    const wanted = [...new Set(request.ids)];
    return this.withCollection(request, call, async (view) => {
      const found = new Map<string, Point>();
      let bytes = 0;
      await Promise.all(
        Array.from(
          view.byHome(wanted, (id) => id),
          async ([shard, ids]) => {
            const expected = expectedBytes(ids.length, withVector ? view.spec.settings.dimension : 0);
            const { points } = await this.ask(shard, expected, call, (api) =>
              api.get({ target: view.target(shard), eventual, ids, withPayload, withVector }, call),
            );
            for (const point of points) {
              bytes += pointBytes(point);
              found.set(point.id, point);
            }
            checkReplyBytes(bytes);
          },
        ),
      );
      return { points: wanted.flatMap((id) => found.get(id) ?? []) };
    });
  }

  count(request: CountRequest, call: Call): Promise<CountResponse> {
    const eventual = eventualOf(request);
    return this.withCollection(request, call, async (view) => {
      const counts = await Promise.all(
        view.shards.map((shard) =>
          this.ask(shard, 0, call, (api) => api.count({ target: view.target(shard), eventual }, call)),
        ),
      );
      return { count: counts.reduce((sum, { count }) => sum + count, 0) };
    });
  }

  scroll(request: ScrollRequest, call: Call): Promise<ScrollResponse> {
    const { collection, limit: pageLimit = DEFAULT_PAGE_POINTS, withPayload = true, withVector } = request;
    checkRange('limit', pageLimit, 1, LIMITS.results);
    const eventual = eventualOf(request);
    return this.withCollection(request, call, async (view) => {
      const after = decodeCursor(collection, request.cursor);
      const limit = shareOfPage(pageLimit, view.shards.length);
      const expected = expectedBytes(limit, withVector ? view.spec.settings.dimension : 0);
      const pages = await Promise.all(
        view.shards.map((shard) =>
          this.ask(shard, expected, call, (api) =>
            api.scroll(
              {
                target: view.target(shard),
                eventual,
                after,
                afterKey: new Uint8Array(0),
                limit,
                withPayload,
                withVector,
              },
              call,
            ),
          ),
        ),
      );
      const { points, more } = mergePages(pages, pageLimit, LIMITS.replyBytes / 2);
      return { points, nextCursor: more ? encodeCursor(collection, points.at(-1)!.id) : '' };
    });
  }

  private withCollection<T>(
    request: { collection: string; tenant: string },
    call: Call,
    work: (view: CollectionView) => Promise<T>,
  ): Promise<T> {
    return this.directory.withCollection(request.collection, call, (view) => {
      checkNoTenant('tenant', request.tenant !== '', view.spec);
      return work(view);
    });
  }

  private ask<T>(
    shard: number,
    replyBytes: number,
    call: Call,
    action: (api: Api<typeof ShardService>) => Promise<T>,
  ): Promise<T> {
    return this.shards.call(
      { service: ShardService, shard, to: 'any', lane: laneFor(replyBytes) },
      call,
      action,
    );
  }
}
