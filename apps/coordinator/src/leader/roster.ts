import { evenSlotMap } from '@nearcast/placement';
import { type Call, Status, StatusError } from '@nearcast/platform';
import type {
  HeartbeatRequest,
  HeartbeatResponse,
  NodeMemory,
  NodeStatus,
  ReplicaStatus,
  ShardRecord,
  ShardStatus,
} from '@nearcast/proto/internal';
import { nodesOf } from '../state/topology-rules';
import { Liveness } from './liveness';
import type { Term } from './term';

/** Deals replicas round robin, so that both replicas and leaders are even over the nodes. */
export function layOutShards(
  nodeIds: readonly string[],
  shards: number,
  replicaCount: number,
): ShardRecord[] {
  return Array.from({ length: shards }, (_, id) => {
    const replicas = Array.from({ length: replicaCount }, (_, nth) => nodeIds[(id + nth) % nodeIds.length]!);
    return newShard(id, replicas);
  });
}

export function newShard(id: number, replicas: string[]): ShardRecord {
  return { id, replicas, founders: replicas, leaving: [], rebuilding: [], revision: 0, retiring: false };
}

/** The shard nodes as their heartbeats show them. A new leader starts with none and soon hears from all. */
export class Roster {
  readonly liveness: Liveness;
  private readonly reports = new Map<string, ReplicaStatus[]>();
  private readonly lowOnDisk = new Set<string>();
  private readonly memories = new Map<string, NodeMemory | undefined>();

  constructor(private readonly term: Term) {
    this.liveness = new Liveness(term.options.deadNodeAfterMs);
  }

  async hear(request: HeartbeatRequest, call: Call): Promise<HeartbeatResponse> {
    const { term } = this;
    const { node, clusterId, replicas } = request;
    if (clusterId !== '' && clusterId !== term.state.topology.clusterId) {
      throw new StatusError(
        Status.FAILED_PRECONDITION,
        `the data of node "${node.name}" belongs to cluster ${clusterId}, but these coordinators run cluster ` +
          `${term.state.topology.clusterId}. Check --join, and that the coordinators have their data folders`,
      );
    }
    const known = term.state.topology.nodes.find(({ id }) => id === node.id);
    // A node learns the cluster's id only once it is registered. So this one has been removed, and stays out.
    const isRemoved = known === undefined && clusterId !== '';
    if (!isRemoved) {
      this.liveness.hear(node.id);
      this.reports.set(node.id, replicas);
      this.memories.set(node.id, request.memory);
      if (request.readOnly) this.lowOnDisk.add(node.id);
      else this.lowOnDisk.delete(node.id);
      if (known?.address !== node.address || known.name !== node.name || known.zone !== node.zone)
        await term.propose({ case: 'registerNode', value: node }, call);
    }
    if (term.state.topology.shards.length === 0) await this.foundShards(call);
    const { topology } = term.state;
    return {
      topology: topology.revision > request.topologyRevision ? topology : undefined,
      readOnlyNodes: [...this.lowOnDisk].filter((id) => this.liveness.isAlive(id)),
    };
  }

  nodes(): NodeStatus[] {
    return this.term.state.topology.nodes.map((node) => {
      const alive = this.liveness.isAlive(node.id);
      const memory = alive ? this.memories.get(node.id) : undefined;
      return { node, alive, readOnly: this.isReadOnly(node.id), memory };
    });
  }

  isReadOnly(nodeId: string): boolean {
    return this.lowOnDisk.has(nodeId) && this.liveness.isAlive(nodeId);
  }

  shard(record: ShardRecord): Pick<ShardStatus, 'id' | 'leader' | 'replicas'> {
    const replicas = nodesOf(record).map((nodeId) => this.replica(record.id, nodeId));
    const newestTerm = Math.max(...replicas.map((status) => status.term));
    const leader = replicas.find((status) => status.leader && status.term === newestTerm);
    return { id: record.id, leader: leader?.nodeId ?? '', replicas };
  }

  replica(shard: number, nodeId: string): ReplicaStatus {
    const reported = this.reports.get(nodeId)?.find((status) => status.shard === shard);
    if (reported !== undefined && this.liveness.isAlive(nodeId)) return reported;
    return { shard, nodeId, term: 0, appliedIndex: 0, failure: '', ...reported, leader: false, ready: false };
  }

  private async foundShards(call: Call): Promise<void> {
    const { options } = this.term;
    const nodeIds = this.term.state.topology.nodes
      .filter(({ id }) => this.liveness.isAlive(id))
      .sort((a, b) => a.name.localeCompare(b.name, 'en', { numeric: true }))
      .map(({ id }) => id);
    if (nodeIds.length < Math.max(options.nodes, options.replicas)) return;
    const shards = layOutShards(nodeIds, options.shards, options.replicas);
    const slotOwners = [...evenSlotMap(shards.map(({ id }) => id))];
    await this.term.propose({ case: 'foundShards', value: { shards, slotOwners } }, call);
  }
}
