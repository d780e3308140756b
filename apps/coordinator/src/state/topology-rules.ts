import type {
  FoundShards,
  NodeRecord,
  ReplaceNode,
  SettleReplicas,
  Topology,
} from '@nearcast/proto/internal';
import type { Editor } from './cluster-state';

export function hostsReplicas({ shards }: Pick<Topology, 'shards'>, nodeId: string): boolean {
  return shards.some(({ replicas, leaving }) => replicas.includes(nodeId) || leaving.includes(nodeId));
}

export function registerNode(editor: Editor, node: NodeRecord): void {
  const { nodes } = editor.state.topology;
  const isKnown = nodes.some(({ id }) => id === node.id);
  editor.setTopology({
    nodes: isKnown ? nodes.map((old) => (old.id === node.id ? node : old)) : [...nodes, node],
  });
}

export function foundShards(editor: Editor, { shards, slotOwners }: FoundShards): void {
  if (editor.state.topology.shards.length === 0) editor.setTopology({ shards, slotOwners });
}

/** The old node is only marked as leaving. Should it come back before the group lets it go, its data counts. */
export function replaceNode(editor: Editor, { oldId, newId }: ReplaceNode): void {
  const { topology } = editor.state;
  if (hostsReplicas(topology, newId) || !topology.nodes.some(({ id }) => id === newId)) return;
  const shards = topology.shards.map((shard) =>
    shard.replicas.includes(oldId)
      ? {
          ...shard,
          replicas: shard.replicas.map((nodeId) => (nodeId === oldId ? newId : nodeId)),
          leaving: [...shard.leaving, oldId],
        }
      : shard,
  );
  const nodes = topology.nodes.filter(({ id }) => id !== oldId || hostsReplicas({ shards }, id));
  editor.setTopology({ shards, nodes });
}

export function settleReplicas(editor: Editor, settled: SettleReplicas): void {
  const { topology } = editor.state;
  const shard = topology.shards.find(({ id }) => id === settled.shard);
  if (shard?.replicas.join() !== settled.replicas.join()) return;
  const shards = topology.shards.map((other) =>
    other === shard ? { ...shard, leaving: [], founders: [] } : other,
  );
  const nodes = topology.nodes.filter(
    ({ id }) => !shard.leaving.includes(id) || hostsReplicas({ shards }, id),
  );
  editor.setTopology({ shards, nodes });
}
