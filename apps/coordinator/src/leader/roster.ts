import { evenSlotMap } from '@nearcast/placement';
import { type Call, Status, StatusError } from '@nearcast/platform';
import type {
  HeartbeatRequest,
  HeartbeatResponse,
  NodeStatus,
  ReplicaStatus,
  ShardRecord,
  ShardStatus,
} from '@nearcast/proto/internal';
import type { CoordinatorOptions } from '../options';
import type { Term } from './term';

const SILENCE_MS = 3000;

/** Deals replicas round robin, so that both replicas and leaders are even over the nodes. */
export function layOutShards(
  nodeIds: readonly string[],
  shards: number,
  replicaCount: number,
): ShardRecord[] {
  return Array.from({ length: shards }, (_, id) => {
    const replicas = Array.from({ length: replicaCount }, (_, nth) => nodeIds[(id + nth) % nodeIds.length]!);
    return { id, replicas, founders: replicas, leaving: [], rebuilding: [], revision: 0, retiring: false };
  });
}

/** The shard nodes as their heartbeats show them. A new leader starts with none and soon hears from all. */
export class Roster {
  private readonly since = performance.now();
  private readonly heard = new Map<
    string,
    { at: number; topologyRevision: number; replicas: ReplicaStatus[] }
  >();

  constructor(
    private readonly term: Term,
    private readonly shape: Pick<CoordinatorOptions, 'shards' | 'replicas' | 'nodes'>,
  ) {}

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
    this.heard.set(node.id, { at: performance.now(), topologyRevision: request.topologyRevision, replicas });
    const known = term.state.topology.nodes.find(({ id }) => id === node.id);
    if (known?.address !== node.address || known.name !== node.name || known.zone !== node.zone) {
      await term.propose({ case: 'registerNode', value: node }, call);
    }
    if (term.state.topology.shards.length === 0) await this.foundShards(call);
    const { topology } = term.state;
    return { topology: topology.revision > request.topologyRevision ? topology : undefined };
  }

  isAlive(nodeId: string): boolean {
    return performance.now() - (this.heard.get(nodeId)?.at ?? -Infinity) < SILENCE_MS;
  }

  /** Stronger than not alive: this leader has listened long enough to know. */
  isSilent(nodeId: string): boolean {
    return !this.isAlive(nodeId) && performance.now() - this.since >= SILENCE_MS;
  }

  hasActedOn(nodeId: string, topologyRevision: number): boolean {
    return (this.heard.get(nodeId)?.topologyRevision ?? 0) >= topologyRevision;
  }

  nodes(): NodeStatus[] {
    return this.term.state.topology.nodes.map((node) => ({ node, alive: this.isAlive(node.id) }));
  }

  shards(): ShardStatus[] {
    return this.term.state.topology.shards.map(({ id, replicas, leaving }) => {
      const statuses = [...replicas, ...leaving].map((nodeId) => this.replica(id, nodeId));
      const newestTerm = Math.max(...statuses.map((status) => status.term));
      const leader = statuses.find((status) => status.leader && status.term === newestTerm);
      return { id, leader: leader?.nodeId ?? '', replicas: statuses };
    });
  }

  private replica(shard: number, nodeId: string): ReplicaStatus {
    const reported = this.heard.get(nodeId)?.replicas.find((status) => status.shard === shard);
    if (reported !== undefined && this.isAlive(nodeId)) return reported;
    return { shard, nodeId, term: 0, appliedIndex: 0, failure: '', ...reported, leader: false, ready: false };
  }

  private async foundShards(call: Call): Promise<void> {
    const nodeIds = this.term.state.topology.nodes
      .filter(({ id }) => this.isAlive(id))
      .sort((a, b) => a.name.localeCompare(b.name, 'en', { numeric: true }))
      .map(({ id }) => id);
    if (nodeIds.length < Math.max(this.shape.nodes, this.shape.replicas)) return;
    const shards = layOutShards(nodeIds, this.shape.shards, this.shape.replicas);
    const slotOwners = [...evenSlotMap(shards.map(({ id }) => id))];
    await this.term.propose({ case: 'foundShards', value: { shards, slotOwners } }, call);
  }
}
