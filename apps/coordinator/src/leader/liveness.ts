import type { PlannedNode } from '@nearcast/placement';
import { hostedShards } from '@nearcast/platform';
import type { NodeRecord, Topology } from '@nearcast/proto/internal';
import { nodesOf } from '../state/topology-rules';

const SILENCE_MS = 3000;

export interface Health {
  nodes: PlannedNode[];
  /** Half or more of the nodes with replicas are silent, which more likely means that this leader is cut off. */
  isOutage: boolean;
}

/** What one leader can tell from when it has heard each node. It starts knowing nothing. */
export class Liveness {
  private readonly heard = new Map<string, { firstMs: number; lastMs: number }>();
  private readonly sinceMs: number;
  private lastHeardMs: number;
  /** Silence counts towards death only from here on: since the election, and since the last outage. */
  private trustedSinceMs: number;

  constructor(
    private readonly deadAfterMs: number,
    private readonly nowMs: () => number = () => performance.now(),
  ) {
    this.sinceMs = this.lastHeardMs = this.trustedSinceMs = nowMs();
  }

  hear(nodeId: string): void {
    const nowMs = this.nowMs();
    // It may be this process that has stood still.
    if (nowMs - this.lastHeardMs >= SILENCE_MS) this.trustedSinceMs = nowMs;
    this.lastHeardMs = nowMs;
    this.heard.set(nodeId, { firstMs: this.heard.get(nodeId)?.firstMs ?? nowMs, lastMs: nowMs });
  }

  isAlive(nodeId: string): boolean {
    return this.nowMs() - this.lastMs(nodeId) < SILENCE_MS;
  }

  /** Stronger than not alive: this leader has listened long enough to know. */
  isSilent(nodeId: string): boolean {
    return !this.isAlive(nodeId) && this.nowMs() - this.sinceMs >= SILENCE_MS;
  }

  /** Must be called every few seconds at least, so that no outage goes unnoticed. */
  judge(topology: Topology): Health {
    const nowMs = this.nowMs();
    const hosts = new Set(hostedShards(topology).flatMap(nodesOf));
    const needed = topology.nodes.filter(({ id, draining }) => hosts.has(id) && !draining);
    const isOutage =
      needed.length > 0 && 2 * needed.filter(({ id }) => this.isSilent(id)).length >= needed.length;
    if (isOutage) this.trustedSinceMs = nowMs;
    const healthOf = (node: NodeRecord): PlannedNode['health'] => {
      if (this.isAlive(node.id)) return hosts.has(node.id) || !this.mayBeHeir(node, topology) ? 'up' : 'down';
      const silentMs = nowMs - Math.max(this.lastMs(node.id), this.trustedSinceMs);
      const isGivenUp = node.draining || silentMs >= Math.max(this.deadAfterMs, SILENCE_MS);
      return isGivenUp && this.isSilent(node.id) ? 'dead' : 'down';
    };
    const nodes = topology.nodes.map((node) => {
      const { id, name, zone, draining } = node;
      return { id, name, zone, draining, health: healthOf(node) };
    });
    return { nodes, isOutage };
  }

  /** A node that is back with an empty disk takes its old self's place, which it can do only while it is empty. */
  private mayBeHeir({ id, name }: NodeRecord, { nodes }: Topology): boolean {
    const { firstMs } = this.heard.get(id)!;
    return nodes.some((other) => other.name === name && other.id !== id && this.lastMs(other.id) <= firstMs);
  }

  private lastMs(nodeId: string): number {
    return this.heard.get(nodeId)?.lastMs ?? -Infinity;
  }
}
