import { type Call, isSettled, refusalError, Status } from '@nearcast/platform';
import type {
  ChangeShapeRequest,
  JobStatus,
  PlanResponse,
  RebalancingStatus,
  ShapeChange,
  ShardStatus,
  Topology,
} from '@nearcast/proto/internal';
import type { CellKeeper } from '../cells/cell-keeper';
import type { CatalogSync } from '../leader/catalog-sync';
import type { Roster } from '../leader/roster';
import type { Term } from '../leader/term';
import type { SlotMover } from '../slots/slot-mover';
import { activeShards, aligned, withChange } from '../state/shape-rules';
import { DataBalancer } from './data-balancer';
import { replicaStep, shardSteps, slotStep, splitStep } from './plan-steps';
import { ReplicaBalancer } from './replica-balancer';
import { ReplicaMover } from './replica-mover';
import { placeNewShards } from './replica-plans';
import { drainJobs, hasWantedCounts, reshapeJobs, slotCounts } from './shape-jobs';
import { ShardKeeper } from './shard-keeper';

const PAUSE_MS = 100;

export interface Colleagues {
  roster: Roster;
  catalogSync: CatalogSync;
  slots: SlotMover;
  cells: CellKeeper;
}

/** Brings the cluster to the shape that is wanted of it, and keeps it even. All that it has begun is in the log. */
export class Rebalancer {
  private readonly mover: ReplicaMover;
  private readonly data: DataBalancer;
  private readonly replicas: ReplicaBalancer;
  private readonly shards: ShardKeeper;
  private readonly drainTotals = new Map<string, number>();

  constructor(
    private readonly term: Term,
    private readonly colleagues: Colleagues,
  ) {
    const { roster, catalogSync, slots, cells } = colleagues;
    const { liveness } = roster;
    this.mover = new ReplicaMover(term, roster);
    this.data = new DataBalancer(term, liveness, slots, cells);
    this.replicas = new ReplicaBalancer(term, roster, this.mover, this.data);
    this.shards = new ShardKeeper(term, {
      liveness,
      catalogSync,
      placeNewShards: () => placeNewShards(this.replicas.survey(term.state.topology)),
    });
    term.keep('finishing a reshape', PAUSE_MS, async () => {
      await term.machine.changes.until(() => term.state.topology.reshaping, term.lifetime);
      const { topology } = term.state;
      if (hasWantedCounts(topology) && this.data.isQuiet)
        await term.propose({ case: 'finishReshape', value: topology.revision });
    });
  }

  async change(request: ChangeShapeRequest, call: Call): Promise<void> {
    const { change } = request;
    const { refusal } = await this.term.propose({ case: 'changeShape', value: request }, call);
    if (refusal !== undefined) throw refusalError(refusal);
    this.term.logger.info({ [change.kind!.case]: change.kind!.value }, 'a change of shape was asked for');
    // This notes how many replicas a drain begins with.
    drainJobs(this.term.state.topology, this.drainTotals, '');
  }

  /** What would be started from here, with the change if there is one. */
  async plan(change: ShapeChange | undefined): Promise<PlanResponse> {
    const { term, replicas } = this;
    await term.consensus.read();
    const outcome = change === undefined ? undefined : withChange(term.state.topology, change);
    if (outcome?.refusal !== undefined) {
      const error = refusalError(outcome.refusal);
      if (error.code !== Status.FAILED_PRECONDITION) throw error;
      return { steps: [], obstacles: [error.message] };
    }
    const wanted = outcome?.topology ?? term.state.topology;
    if (wanted.shards.length === 0) return { steps: [], obstacles: [] };

    const topology = aligned(wanted, placeNewShards(replicas.survey(wanted)), wanted.revision);
    const data = await this.data.plan(topology);
    const moves = replicas.planFor(replicas.survey(topology));
    const lacksNodes = activeShards(topology).length < topology.wantedShards;
    return {
      steps: [
        ...shardSteps(topology),
        ...data.slots.map(slotStep),
        ...(await this.colleagues.cells.plan(activeShards(topology).map(({ id }) => id))),
        ...data.splits.map(splitStep),
        ...moves.steps.map((step) => replicaStep(topology, step)),
      ],
      obstacles: [
        ...(lacksNodes
          ? [`a new shard needs ${topology.wantedReplicas} nodes that are up and not draining`]
          : []),
        ...data.obstacles,
        ...moves.obstacles,
      ],
    };
  }

  jobs(): JobStatus[] {
    const { topology } = this.term.state;
    const pause = topology.paused ? 'rebalancing is paused' : '';
    return [
      ...reshapeJobs(topology, this.data.isQuiet, pause || this.obstacle(topology)),
      ...drainJobs(topology, this.drainTotals, pause || this.replicas.obstacles().join('; ')),
      ...this.mover.jobs((shard) => this.data.bytes.get(shard) ?? 0),
    ];
  }

  status(): RebalancingStatus {
    const { topology } = this.term.state;
    const { paused, wantedShards, wantedReplicas, reshaping, shards } = topology;
    const settled =
      !reshaping && shards.every(isSettled) && this.data.isQuiet && this.replicas.plan().steps.length === 0;
    return {
      paused,
      shards: wantedShards,
      replicas: wantedReplicas,
      settled,
      obstacle: this.obstacle(topology),
    };
  }

  shardStatuses(): ShardStatus[] {
    const { topology } = this.term.state;
    const slots = slotCounts(topology);
    return topology.shards.map((record) => ({
      ...this.colleagues.roster.shard(record),
      retiring: record.retiring,
      slots: slots.get(record.id) ?? 0,
      bytes: Math.round(this.data.bytes.get(record.id) ?? 0),
      queriesPerSecond: this.data.loads.get(record.id)?.queriesPerSecond ?? 0,
    }));
  }

  private obstacle({ reshaping }: Topology): string {
    const obstacles = [
      reshaping ? this.shards.error : '',
      ...this.replicas.obstacles(),
      ...this.data.obstacles,
    ];
    return obstacles.filter((obstacle) => obstacle !== '').join('; ');
  }
}
