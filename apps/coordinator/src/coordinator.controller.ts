import { type Call, NodeStorage, type Runtime } from '@nearcast/platform';
import {
  CellLoadService,
  CoordinatorService,
  type GetStatusResponse,
  PurgeService,
  RestoreService,
  RebalancingService,
} from '@nearcast/proto/internal';
import { Inject, Injectable } from '@nestjs/common';
import { CoordinatorGroup } from './group/coordinator-group';
import { Discovery } from './group/discovery';
import type { Leader } from './leader/leader';
import { RUNTIME } from './options';
import { verify } from './verification/verify';

/** Hands each call to the leader's tasks. */
@Injectable()
export class CoordinatorController {
  constructor(
    @Inject(RUNTIME) private readonly runtime: Runtime,
    @Inject(NodeStorage) private readonly storage: NodeStorage,
    @Inject(CoordinatorGroup) private readonly group: CoordinatorGroup,
    @Inject(Discovery) private readonly discovery: Discovery,
  ) {}

  onApplicationBootstrap(): void {
    const onLeader =
      <Request, Response>(
        work: (leader: Leader, request: Request, call: Call) => Promise<Response> | Response,
      ) =>
      async (request: Request, call: Call): Promise<Response> => {
        const leader = this.group.leader();
        return leader.serve(call, (joint) => work(leader, request, joint));
      };
    this.runtime.network.serve(CoordinatorService, {
      watch: onLeader((leader, request, call) => leader.watch(request, call)),
      heartbeat: onLeader((leader, request, call) => leader.roster.hear(request, call)),
      getStatus: onLeader((leader) => this.status(leader)),
      verify: onLeader((leader, request, call) => verify(leader.term, request, call)),
      createCollection: onLeader(async (leader, value, call) => ({
        collection: (await leader.changeCatalog({ case: 'createCollection', value }, call))!,
      })),
      updateCollection: onLeader(async (leader, value, call) => ({
        collection: (await leader.changeCatalog({ case: 'updateCollection', value }, call))!,
      })),
      deleteCollection: onLeader(async (leader, value, call) => {
        await leader.changeCatalog({ case: 'deleteCollection', value }, call);
        return {};
      }),
      optimizeCollection: onLeader(async (leader, { name }, call) => {
        await leader.cells.optimize(name, call);
        return {};
      }),
    });
    this.runtime.network.serve(RestoreService, {
      restore: onLeader((leader, request, call) => leader.restorer.restore(request, call)),
    });
    this.runtime.network.serve(CellLoadService, {
      reportSearches: onLeader((leader, request) => leader.cells.loads.hear(request)),
    });
    this.runtime.network.serve(RebalancingService, {
      changeShape: onLeader(async (leader, request, call) => {
        await leader.rebalancer.change(request, call);
        return {};
      }),
      plan: onLeader((leader, { change }) => leader.rebalancer.plan(change)),
    });
    this.runtime.network.serve(PurgeService, {
      startPurge: onLeader(async (leader, _request, call) => ({ purge: await leader.purger.start(call) })),
      awaitPurge: onLeader(async (leader, { purge }, call) => ({
        obstacle: await leader.purger.outcome(purge, call),
      })),
    });
  }

  private status(leader: Leader): GetStatusResponse {
    const { term, roster } = leader;
    const { clusterId, nodeId } = this.storage.identity;
    return {
      clusterId,
      nodes: roster.nodes(),
      shards: leader.rebalancer.shardStatuses(),
      jobs: leader.jobs(),
      coordinators: this.discovery.statuses(),
      coordinatorLeader: nodeId,
      coordinatorTerm: term.consensus.group.status().term,
      rebalancing: leader.rebalancer.status(),
    };
  }
}
