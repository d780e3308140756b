import {
  type Api,
  type Call,
  type QueryShape,
  type SlowQueryLog,
  Status,
  toStatusError,
} from '@nearcast/platform';
import type { ShardService, Target } from '@nearcast/proto/internal';
import { idsOf } from '../rules/requests';
import type { ReplicaSet } from './replica-set';

type ShardApi = Api<typeof ShardService>;

interface Filtered {
  filter?: Uint8Array | undefined;
}

/** Searches that a router got together arrive as one request, so this gives the most that any of them asks. */
function shapeOfQueries({ queries }: { queries: readonly (Filtered & { k: number })[] }): QueryShape {
  const most = (read: (query: (typeof queries)[number]) => number): number =>
    queries.reduce((greatest, query) => Math.max(greatest, read(query)), 0);
  const filterBytes = most(({ filter }) => filter?.length ?? 0) || undefined;
  return { queries: queries.length, k: most(({ k }) => k), filterBytes };
}

function shapeOfListing({ filter, limit }: Filtered & { limit?: number }): QueryShape {
  return { limit, filterBytes: filter?.length };
}

/** The same service, whose slow reads and writes of points are logged. */
export function loggingSlowQueries(api: ShardApi, log: SlowQueryLog, replicas: ReplicaSet): ShardApi {
  const whereIs = ({ address: { shard }, collection, tenant }: Target): QueryShape => {
    const replica = replicas.all().find(({ machine }) => machine.shard === shard);
    return { shard, collection: replica?.machine.view.specs.get(collection)?.name, tenant };
  };
  const timed =
    <Request extends { target: Target }, Response>(
      name: string,
      handle: (request: Request, call: Call) => Promise<Response>,
      shapeOf: (request: NoInfer<Request>) => QueryShape,
    ) =>
    async (request: Request, call: Call): Promise<Response> => {
      const startedMs = performance.now();
      let code = Status.OK;
      try {
        return await handle(request, call);
      } catch (error) {
        code = toStatusError(error).code;
        throw error;
      } finally {
        const tookMs = performance.now() - startedMs;
        // What the coordinator asks for itself, as when it calibrates, is no client's query.
        if (tookMs >= log.thresholdMs && call.id !== undefined) {
          const query = { method: `ShardService.${name}`, call, code, tookMs };
          log.write(query, () => ({ ...whereIs(request.target), ...shapeOf(request) }));
        }
      }
    };
  return {
    ...api,
    write: timed('Write', api.write, (request) => ({
      operation: request.operation?.case,
      points: idsOf(request).length,
    })),
    get: timed('Get', api.get, ({ ids }) => ({ points: ids.length })),
    count: timed('Count', api.count, shapeOfListing),
    countValues: timed('CountValues', api.countValues, shapeOfListing),
    scroll: timed('Scroll', api.scroll, shapeOfListing),
    select: timed('Select', api.select, shapeOfListing),
    readGraph: timed('ReadGraph', api.readGraph, ({ ids, sources, targets }) => ({
      points: Math.max(ids.length, sources.length, targets.length),
    })),
    search: timed('Search', api.search, shapeOfQueries),
    rank: timed('Rank', api.rank, shapeOfQueries),
    getTextStatistics: timed('GetTextStatistics', api.getTextStatistics, ({ texts }) => ({
      queries: texts.length,
    })),
  };
}
