import { type Call, checkReplyBytes, expectedBytes, LIMITS, pointBytes } from '@nearcast/platform';
import {
  type CountRequest,
  type CountResponse,
  type CountValuesRequest,
  type CountValuesResponse,
  type GetRequest,
  type GetResponse,
  NO_BYTES,
  type Point,
  type ScrollRequest,
  type ScrollResponse,
} from '@nearcast/proto';
import type * as internal from '@nearcast/proto/internal';
import { Inject, Injectable } from '@nestjs/common';
import { Pacer, type Steps } from '../calls/pacer';
import type { CollectionView } from '../directory/collection-view';
import { Directory } from '../directory/directory';
import { Homes } from '../directory/homes';
import { Cursors } from '../paging/cursor';
import { mergePages, type Page, parseLimit, shareOfPage } from '../paging/merge-pages';
import { checkIds, eventualOf } from '../validation/fields';
import { checkFieldPath, parseFilter } from '../validation/filter';
import { quote } from '../validation/refusal';
import { tenantOf } from '../validation/tenant';
import { bitsOf } from '../validation/vector';
import { fingerprintOf } from './fingerprint';
import { sortedStruct } from './sorted-struct';
import { mergeValueCounts } from './value-counts';

/** Reads records at their homes. */
@Injectable()
export class PointReader {
  constructor(
    @Inject(Directory) private readonly directory: Directory,
    @Inject(Homes) private readonly homes: Homes,
  ) {}

  get(request: GetRequest, call: Call): Promise<GetResponse> {
    checkIds(request.ids);
    const eventual = eventualOf(request);
    const { withPayload = true, withVector } = request;
    const wanted = [...new Set(request.ids)];
    return this.withTenant(request, call, async (view, tenant) => {
      const found = new Map<string, internal.Point>();
      let bytes = 0;
      await Promise.all(
        Array.from(
          view.byHome(tenant, wanted, (id) => id),
          async ([shard, ids]) => {
            const expected = expectedBytes(ids.length, withVector ? view.spec.settings.dimension : 0);
            const { points } = await this.homes.read(shard, expected, call, (api) =>
              api.get({ target: view.target(shard, tenant), eventual, ids, withPayload, withVector }, call),
            );
            for (const point of points) {
              bytes += pointBytes(point);
              found.set(point.id, point);
            }
            checkReplyBytes(bytes);
          },
        ),
      );
      const records = wanted.flatMap((id) => found.get(id) ?? []);
      return { points: await new Pacer(call).run(toPoints(records, withPayload, view.spec)) };
    });
  }

  count(request: CountRequest, call: Call): Promise<CountResponse> {
    const eventual = eventualOf(request);
    return this.withTenant(request, call, async (view, tenant) => {
      const filter = await new Pacer(call).run(parseFilter(request.filter, view.spec));
      const counts = await this.homes.readEach(
        view.shardsOf(tenant),
        filter?.length ?? 0,
        call,
        (api, shard) => api.count({ target: view.target(shard, tenant), eventual, filter }, call),
      );
      return { count: counts.reduce((sum, { count }) => sum + count, 0) };
    });
  }

  countValues(request: CountValuesRequest, call: Call): Promise<CountValuesResponse> {
    const { path } = request;
    checkFieldPath('path', path);
    const limit = parseLimit(request.limit);
    const eventual = eventualOf(request);
    return this.withTenant(request, call, async (view, tenant) => {
      const filter = await new Pacer(call).run(parseFilter(request.filter, view.spec));
      const query = { eventual, path, filter, limit: LIMITS.distinctValues };
      // Nothing tells how many values there are, so the reply is taken to be large.
      const answers = await this.homes.readEach(view.shardsOf(tenant), Infinity, call, (api, shard) =>
        api.countValues({ ...query, target: view.target(shard, tenant) }, call),
      );
      return new Pacer(call).run(mergeValueCounts(path, answers, limit));
    });
  }

  scroll(request: ScrollRequest, call: Call): Promise<ScrollResponse> {
    const { orderBy, withPayload = true, withVector } = request;
    if (orderBy !== undefined) checkFieldPath('order_by.path', orderBy.path);
    const pageLimit = parseLimit(request.limit);
    const eventual = eventualOf(request);
    return this.withTenant(request, call, async (view, tenant) => {
      const filter = await new Pacer(call).run(parseFilter(request.filter, view.spec));
      const cursors = scrollCursors(request, await new Pacer(call).run(sortedStruct(filter)), view.spec);
      const { name: after, key: afterKey } = cursors.decode(request.cursor);
      const shards = view.shardsOf(tenant);
      const limitOf = (shard: number): number =>
        shareOfPage(pageLimit, tenant === '' ? view.shareOf(shard) : 1);
      const query = { eventual, filter, orderBy, after, afterKey, withPayload, withVector };
      const bytes =
        expectedBytes(Math.max(...shards.map(limitOf)), withVector ? view.spec.settings.dimension : 0) +
        (filter?.length ?? 0);
      const answers = await this.homes.readEach(shards, bytes, call, (api, shard) =>
        api.scroll({ ...query, limit: limitOf(shard), target: view.target(shard, tenant) }, call),
      );
      const page = mergePages(answers.map(toPage), pageLimit);
      const records = page.items.map((item) => item.value);
      return {
        points: await new Pacer(call).run(toPoints(records, withPayload, view.spec)),
        nextCursor: cursors.next(page),
      };
    });
  }

  private withTenant<T>(
    request: { collection: string; tenant: string },
    call: Call,
    work: (view: CollectionView, tenant: string) => Promise<T>,
  ): Promise<T> {
    return this.directory.withCollection(request.collection, call, (view) =>
      work(view, tenantOf('tenant', request.tenant, view.spec)),
    );
  }
}

/** A datetime index changes the order of its field, so a cursor does not outlive adding or dropping one. */
function scrollCursors(
  { tenant, orderBy }: ScrollRequest,
  sortedFilter: Uint8Array,
  { name, settings }: internal.CollectionSpec,
): Cursors {
  const byInstant = settings.payloadIndexes.some(
    ({ path, type }) => path === orderBy?.path && type === 'datetime',
  );
  return new Cursors(
    `collection ${quote(name)} with this tenant, filter and order`,
    fingerprintOf(['scroll', name, tenant, orderBy?.path, orderBy?.descending, byInstant], sortedFilter),
  );
}

function toPage({ points, orderKeys, more }: internal.ScrollResponse): Page<internal.Point> {
  const items = points.map((point, at) => ({
    key: orderKeys[at] ?? NO_BYTES,
    name: point.id,
    value: point,
    bytes: pointBytes(point),
  }));
  return { items, more };
}

function* toPoints(
  records: readonly internal.Point[],
  withPayload: boolean,
  collection: internal.CollectionSpec,
): Steps<Point[]> {
  const points: Point[] = [];
  for (const { id, version, payload, vector, sparse, remainingMs } of records) {
    points.push({
      id,
      version,
      payload: withPayload ? (payload ?? NO_BYTES) : undefined,
      vector,
      bits: bitsOf(vector, collection),
      sparse: sparse.length === 0 ? undefined : new Map(sparse.map(({ name, ...rest }) => [name, rest])),
      ttlSeconds: Math.ceil(remainingMs / 1000),
    });
    yield;
  }
  return points;
}
