import { Inject, Injectable } from '@nestjs/common';
import { payloadFilter } from '@nearcast/engine';
import { type Call, inMiB, LIMITS } from '@nearcast/platform';
import {
  decodeStruct,
  NO_BYTES,
  type SearchGraphRequest,
  type SearchGraphResponse,
  type TraverseRequest,
  type TraverseResponse,
  type VisitedPoint,
} from '@nearcast/proto';
import type { CollectionSpec, Point } from '@nearcast/proto/internal';
import { Admission } from '../admission/admission';
import { Allowance } from '../admission/allowance';
import { Pacer, type Steps } from '../calls/pacer';
import { Directory } from '../directory/directory';
import { Homes } from '../directory/homes';
import { Searcher } from '../search/searcher';
import { checkIds, checkRange, eventualOf } from '../validation/fields';
import { parseFilter } from '../validation/filter';
import { labelsOf, parseAskedLabels } from '../validation/labels';
import { Refusal } from '../validation/refusal';
import { tenantName, tenantOf } from '../validation/tenant';
import { publicEdge } from './edges';
import { type Contents, GraphReader, type Ground, noStats } from './graph-reader';
import { Neighbourhood } from './neighbourhood';
import { type Route, Traversal } from './traversal';

const MOST = { depth: 1000, nodes: 100_000 };
const DEFAULT_NODES = 1000;
const TOO_LARGE =
  `the points and edges that the traversal has read take more than the limit of ${inMiB(LIMITS.replyBytes)}; ` +
  'lower max_depth or max_nodes, name labels, or set with_payload to false';

type RouteRequest = Pick<
  TraverseRequest,
  'direction' | 'maxDepth' | 'maxNodes' | 'edgeLabels' | 'nodeLabels' | 'filter'
>;

@Injectable()
export class Traverser {
  constructor(
    @Inject(Admission) private readonly admission: Admission,
    @Inject(Directory) private readonly directory: Directory,
    @Inject(Homes) private readonly homes: Homes,
    @Inject(Searcher) private readonly searcher: Searcher,
  ) {}

  traverse(request: TraverseRequest, call: Call): Promise<TraverseResponse> {
    const { starts, withPayload = true, withVector } = request;
    if (starts.length === 0) throw new Refusal('starts is empty, but needs the id of at least one point');
    checkIds(starts, 'starts', LIMITS.results);
    const eventual = eventualOf(request);
    return this.directory.withCollection(request.collection, call, async (view) => {
      const tenant = tenantOf('tenant', request.tenant, view.spec);
      const route = await new Pacer(call).run(
        parseRoute({ ...request, maxDepth: request.maxDepth ?? 3 }, withPayload, view.spec),
      );
      const ground = { homes: this.homes, view, tenant, eventual, call, stats: noStats() };
      const run = (traversal: Traversal): Promise<void> =>
        request.order === 'depth_first' ? traversal.depthFirst(starts) : traversal.breadthFirst(starts);
      const allowance = this.newAllowance();
      const found = await allowance.during(() =>
        walk(ground, route, { withPayload, withVector }, run, allowance),
      );
      return { ...found, stats: ground.stats };
    });
  }

  searchGraph(request: SearchGraphRequest, call: Call): Promise<SearchGraphResponse> {
    const { collection, search } = request;
    if (search === undefined) throw new Refusal('search is required');
    if (search.collection !== '' && search.collection !== collection)
      throw new Refusal('search.collection must be empty, or the same as collection');
    const { withPayload = true, withVector } = search;
    const eventual = eventualOf(search);
    return this.directory.withCollection(collection, call, async (view) => {
      const route = await new Pacer(call).run(
        parseRoute({ ...request, maxDepth: request.maxDepth ?? 1 }, withPayload, view.spec),
      );
      const { hits, stats: searchStats, plan } = await this.searcher.search({ ...search, collection }, call);
      const stats = noStats();
      let nodes: VisitedPoint[] = [];
      let truncated = false;
      const allowance = this.newAllowance();
      await allowance.during(async () => {
        for (const name of new Set(hits.map((hit) => hit.tenant))) {
          const starts = hits.filter((hit) => hit.tenant === name).map(({ id }) => id);
          const ground = {
            homes: this.homes,
            view,
            tenant: tenantOf('tenant', name, view.spec),
            eventual,
            call,
            stats,
          };
          const rest = { ...route, maxNodes: route.maxNodes - nodes.length + starts.length };
          const found = await walk(
            ground,
            rest,
            { withPayload, withVector },
            (traversal) => traversal.breadthFirst(starts),
            allowance,
          );
          nodes = nodes.concat(found.nodes.filter(({ depth }) => depth > 0));
          truncated ||= found.truncated || nodes.length > route.maxNodes;
        }
      });
      return { hits, nodes: nodes.slice(0, route.maxNodes), truncated, searchStats, stats, plan };
    });
  }

  private newAllowance(): Allowance {
    return new Allowance(this.admission.replies, LIMITS.replyBytes, TOO_LARGE);
  }
}

async function walk(
  ground: Ground,
  route: Route,
  { withPayload, withVector }: Contents,
  run: (traversal: Traversal) => Promise<void>,
  allowance: Allowance,
): Promise<Pick<TraverseResponse, 'nodes' | 'truncated'>> {
  const contents = { withPayload: withPayload || route.admits !== undefined, withVector };
  const graph = new Neighbourhood(new GraphReader(ground), contents, allowance.charge);
  const traversal = new Traversal(graph, route, new Pacer(ground.call));
  await run(traversal);
  const tenant = tenantName(ground.tenant, ground.view.spec);
  const nodes = traversal.visits.map(
    ({ point: { id, version, payload, vector }, depth, start, edge }): VisitedPoint => ({
      ...{ id, tenant, depth, start, version, vector },
      edge: edge && publicEdge(edge, withPayload),
      payload: withPayload ? (payload ?? NO_BYTES) : undefined,
    }),
  );
  return { nodes, truncated: traversal.truncated };
}

function* parseRoute(
  request: RouteRequest & { maxDepth: number },
  withProperties: boolean,
  spec: CollectionSpec,
): Steps<Route> {
  const { direction = 'outgoing', maxDepth, maxNodes = DEFAULT_NODES } = request;
  checkRange('max_depth', maxDepth, 0, MOST.depth);
  checkRange('max_nodes', maxNodes, 1, MOST.nodes);
  const labels = parseAskedLabels('edge_labels', request.edgeLabels, 'edge_labels', spec);
  const nodeLabels = new Set<unknown>(
    parseAskedLabels('node_labels', request.nodeLabels, 'node_labels', spec),
  );
  const filter = yield* parseFilter(request.filter, spec);
  const matches = filter && (yield* payloadFilter(filter, spec.settings));
  function* admits({ payload = NO_BYTES }: Point): Steps<boolean> {
    if (nodeLabels.size > 0 && !labelsOf(payload).some((label) => nodeLabels.has(label))) return false;
    return matches === undefined || (yield* matches(decodeStruct(payload)));
  }
  return {
    follow: { direction, labels, withProperties },
    ...{ maxDepth, maxNodes },
    admits: matches || nodeLabels.size > 0 ? admits : undefined,
  };
}
