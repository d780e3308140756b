import { hostsReplicas } from '../state/topology-rules';
import type { Liveness } from './liveness';
import type { Term } from './term';

const PAUSE_MS = 250;

/** Gives a node that comes back with an empty disk its old replicas: it has a silent node's name and a new id. */
export function keepReplacingEmptiedNodes(term: Term, liveness: Liveness): void {
  term.keep('replacing emptied nodes', PAUSE_MS, async () => {
    const { topology } = term.state;
    if (topology.shards.length === 0) return;
    const isWanted = (nodeId: string): boolean =>
      topology.shards.some(({ replicas }) => replicas.includes(nodeId));
    for (const old of topology.nodes) {
      if (!liveness.isSilent(old.id) || (!isWanted(old.id) && hostsReplicas(topology, old.id))) continue;
      const heir = topology.nodes.find(
        ({ id, name }) => name === old.name && liveness.isAlive(id) && !hostsReplicas(topology, id),
      );
      if (heir === undefined) continue;
      term.logger.warn(
        { node: old.name, oldId: old.id, newId: heir.id },
        'a node is back with an empty disk',
      );
      await term.propose({ case: 'replaceNode', value: { oldId: old.id, newId: heir.id } });
      return;
    }
  });
}
