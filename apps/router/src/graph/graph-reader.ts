import { type Call, expectedBytes } from '@nearcast/platform';
import { type Direction, NO_BYTES, type TraversalStats } from '@nearcast/proto';
import type { Eventual, Point, ReadGraphRequest, ReadGraphResponse } from '@nearcast/proto/internal';
import { allSettled } from '../calls/all-settled';
import type { CollectionView } from '../directory/collection-view';
import type { Homes } from '../directory/homes';

const EDGES_A_PAGE = 16_384;
/** Nothing tells how many edges a point has. This only picks the lane. */
const EXPECTED_DEGREE = 8;

export interface Contents {
  withPayload: boolean;
  withVector: boolean;
}

export const NO_CONTENTS: Contents = { withPayload: false, withVector: false };

/** Which edges of a point are wanted. */
export interface Follow {
  direction: Direction;
  /** Empty for all. */
  labels: string[];
  withProperties: boolean;
}

/** One tenant of one collection, as one attempt at a call reads it. */
export interface Ground {
  homes: Homes;
  view: CollectionView;
  /** As `tenantOf` returns it. */
  tenant: string;
  eventual: Eventual | undefined;
  call: Call;
  /** Added to by every read. */
  stats: TraversalStats;
}

export function noStats(): TraversalStats {
  return { rounds: 0, shardCalls: 0, edgesRead: 0 };
}

/** Asks shards for records and edges. An edge lies with its source, so only incoming ones take every shard. */
export class GraphReader {
  constructor(readonly ground: Ground) {}

  /** Those that exist, by id. */
  async points(ids: Iterable<string>, contents = NO_CONTENTS): Promise<Map<string, Point>> {
    const found = new Map<string, Point>();
    await this.round(this.requests([...new Set(ids)], contents), ({ points }) => {
      for (const point of points) found.set(point.id, point);
    });
    return found;
  }

  /** One request for each shard that has any of the records `ids`, or may have edges of the points `around`. */
  requests(ids: string[], contents: Contents, around: string[] = [], follow?: Follow): ReadGraphRequest[] {
    const { view, tenant } = this.ground;
    const { direction = 'outgoing' } = follow ?? {};
    const records = view.byHome(tenant, ids, (id) => id);
    const sources = view.byHome(tenant, direction === 'incoming' ? [] : around, (id) => id);
    const targets = direction === 'outgoing' ? [] : around;
    return view
      .shardsOf(tenant)
      .filter((shard) => records.has(shard) || sources.has(shard) || targets.length > 0)
      .map((shard) => ({
        ...this.blank(shard, follow),
        ...contents,
        ...{ ids: records.get(shard) ?? [], sources: sources.get(shard) ?? [], targets },
      }));
  }

  /** One request for each shard, for all its edges. */
  requestsForAll(follow: Follow): ReadGraphRequest[] {
    const { view, tenant } = this.ground;
    return view.shardsOf(tenant).map((shard) => ({ ...this.blank(shard, follow), allEdges: true }));
  }

  /** Sends the requests side by side, and hands over each page of their answers. */
  async round(
    requests: readonly ReadGraphRequest[],
    take: (page: ReadGraphResponse) => void | Promise<void>,
  ): Promise<void> {
    if (requests.length > 0) this.ground.stats.rounds++;
    await allSettled(
      requests.map(async (first) => {
        for (let request = first; ;) {
          const page = await this.page(request);
          await take(page);
          if (page.next === undefined) return;
          request = { ...first, ids: [], after: page.next };
        }
      }),
    );
  }

  async page(request: ReadGraphRequest): Promise<ReadGraphResponse> {
    const { homes, view, call, stats } = this.ground;
    const { ids, sources, targets, allEdges, limit } = request;
    const edges = allEdges ? limit : EXPECTED_DEGREE * (sources.length + targets.length);
    const bytes =
      expectedBytes(ids.length, request.withVector ? view.spec.settings.dimension : 0) +
      expectedBytes(edges, 0);
    stats.shardCalls++;
    const page = await homes.read(request.target.address.shard, bytes, call, (api) =>
      api.readGraph(request, call),
    );
    stats.edgesRead += page.outgoing.length + page.incoming.length;
    return page;
  }

  private blank(shard: number, follow: Follow | undefined): ReadGraphRequest {
    const { view, tenant, eventual } = this.ground;
    return {
      ...{ target: view.target(shard, tenant), eventual, ...NO_CONTENTS },
      ...{ ids: [], sources: [], targets: [], allEdges: false },
      ...{ labels: follow?.labels ?? [], withProperties: follow?.withProperties ?? false },
      ...{ withKeys: false, after: NO_BYTES, limit: EDGES_A_PAGE },
    };
  }
}
