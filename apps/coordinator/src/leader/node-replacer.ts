import { messageOf } from '@nearcast/platform';
import { type JobStatus, ShardControlService, type ShardRecord } from '@nearcast/proto/internal';
import { hostsReplicas } from '../state/topology-rules';
import type { Roster } from './roster';
import type { Term } from './term';

const PAUSE_MS = 250;
const PATIENCE_MS = 1000;

/** Refills a node that has come back with an empty disk: it has a silent node's name, and a new id. */
export class NodeReplacer {
  private readonly failures = new Map<number, string>();

  constructor(
    private readonly term: Term,
    private readonly roster: Roster,
  ) {
    term.keep('replacing a node', PAUSE_MS, async () => {
      await this.begin();
      await Promise.all(this.unsettled().map((shard) => this.advance(shard)));
    });
  }

  jobs(): JobStatus[] {
    return this.unsettled().map(({ id }) => ({
      kind: 'refill',
      subject: `shard ${id}`,
      step: 'copying',
      error: this.failures.get(id) ?? '',
    }));
  }

  private unsettled(): ShardRecord[] {
    return this.term.state.topology.shards.filter((shard) => shard.leaving.length > 0);
  }

  private async begin(): Promise<void> {
    const { topology } = this.term.state;
    if (topology.shards.length === 0) return;
    for (const spare of topology.nodes) {
      if (!this.roster.isAlive(spare.id) || hostsReplicas(topology, spare.id)) continue;
      const isWanted = (nodeId: string): boolean =>
        topology.shards.some(({ replicas }) => replicas.includes(nodeId));
      const old = topology.nodes.find(
        ({ id, name }) =>
          name === spare.name && this.roster.isSilent(id) && (isWanted(id) || !hostsReplicas(topology, id)),
      );
      if (old === undefined) continue;
      this.term.logger.warn(
        { name: old.name, oldId: old.id, newId: spare.id },
        'a node is back with an empty disk',
      );
      await this.term.propose({ case: 'replaceNode', value: { oldId: old.id, newId: spare.id } });
      return;
    }
  }

  private async advance({ id: shard, replicas }: ShardRecord): Promise<void> {
    const { term } = this;
    const request = { address: term.address(shard), topologyRevision: term.state.topology.revision };
    try {
      const { converged } = await term.ask(
        { service: ShardControlService, shard, to: 'leader', lane: 'control', patienceMs: PATIENCE_MS },
        (api, call) => api.convergeReplicas(request, call),
      );
      if (converged) await term.propose({ case: 'settleReplicas', value: { shard, replicas } });
      this.failures.delete(shard);
    } catch (error) {
      this.failures.set(shard, messageOf(error));
    }
  }
}
