import { isSettled, messageOf } from '@nearcast/platform';
import { type JobStatus, ShardControlService, type ShardRecord } from '@nearcast/proto/internal';
import { hostsReplicas } from '../state/topology-rules';
import type { Roster } from './roster';
import type { Term } from './term';

const PAUSE_MS = 250;
const PATIENCE_MS = 1000;

/** Refills bad replicas, and nodes that come back with an empty disk: they have a silent node's name and a new id. */
export class Refiller {
  private readonly failures = new Map<number, string>();

  constructor(
    private readonly term: Term,
    private readonly roster: Roster,
  ) {
    term.keep('refilling replicas', PAUSE_MS, async () => {
      await this.replaceEmptiedNode();
      await Promise.all(this.unsettled().map((shard) => this.advance(shard)));
    });
  }

  jobs(): JobStatus[] {
    return this.unsettled().map(({ id, rebuildStep }) => ({
      kind: 'refill',
      subject: `shard ${id}`,
      step: rebuildStep ?? 'refilling',
      error: this.failures.get(id) ?? '',
      done: 0,
      total: 0,
      unit: '',
    }));
  }

  private unsettled(): ShardRecord[] {
    return this.term.state.topology.shards.filter((shard) => !isSettled(shard));
  }

  private async replaceEmptiedNode(): Promise<void> {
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
        { node: old.name, oldId: old.id, newId: spare.id },
        'a node is back with an empty disk',
      );
      await this.term.propose({ case: 'replaceNode', value: { oldId: old.id, newId: spare.id } });
      return;
    }
  }

  private async advance(record: ShardRecord): Promise<void> {
    const { id: shard, revision } = record;
    try {
      if (await this.isStepDone(record))
        await this.term.propose({ case: 'settleReplicas', value: { shard, revision } });
      this.failures.delete(shard);
    } catch (error) {
      this.failures.set(shard, messageOf(error));
    }
  }

  private async isStepDone({ id: shard, revision, rebuilding, rebuildStep }: ShardRecord): Promise<boolean> {
    const { term } = this;
    if (rebuildStep === 'erasing')
      return rebuilding.every((nodeId) => this.roster.hasActedOn(nodeId, revision));
    const { converged } = await term.ask(
      { service: ShardControlService, shard, to: 'leader', lane: 'control', patienceMs: PATIENCE_MS },
      (api, call) => api.convergeReplicas({ address: term.address(shard), topologyRevision: revision }, call),
    );
    return converged;
  }
}
