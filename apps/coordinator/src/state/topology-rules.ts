import type {
  FoundShards,
  NodeRecord,
  RebuildReplicas,
  RebuildStep,
  ReplaceNode,
  SettleReplicas,
  ShardRecord,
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
  if (editor.state.topology.shards.length > 0) return;
  const wanted = { wantedShards: shards.length, wantedReplicas: shards[0]!.replicas.length };
  editor.setTopology({ shards, slotOwners, nextShardId: shards.length, ...wanted });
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
          rebuilding: shard.rebuilding.filter((nodeId) => nodeId !== oldId),
          revision: editor.revision,
        }
      : shard,
  );
  const nodes = topology.nodes.filter(({ id }) => id !== oldId || hostsReplicas({ shards }, id));
  editor.setTopology({ shards, nodes });
}

export function rebuildReplicas(editor: Editor, request: RebuildReplicas): void {
  changeShard(editor, request, (shard) => ({
    ...shard,
    rebuilding: request.nodeIds,
    rebuildStep: 'removing',
  }));
}

const NEXT_STEP: Record<RebuildStep, RebuildStep | undefined> = {
  removing: 'erasing',
  erasing: 'refilling',
  refilling: undefined,
};

/** Nodes that are leaving may erase their replicas only after a step that has taken them out of the group. */
export function settleReplicas(editor: Editor, request: SettleReplicas): void {
  changeShard(editor, request, (shard) => {
    const rebuildStep = shard.rebuildStep && NEXT_STEP[shard.rebuildStep];
    return {
      ...shard,
      founders: [],
      leaving: shard.rebuildStep === 'erasing' ? shard.leaving : [],
      rebuilding: rebuildStep === undefined ? [] : shard.rebuilding,
      rebuildStep,
    };
  });
}

/** Changes a shard's record if it is still at the revision, and forgets the nodes that have left their last shard. */
function changeShard(
  editor: Editor,
  expected: { shard: number; revision: number },
  change: (shard: ShardRecord) => ShardRecord,
): void {
  const { topology } = editor.state;
  const before = topology.shards.find(({ id }) => id === expected.shard);
  if (before?.revision !== expected.revision) return;
  const after = { ...change(before), revision: editor.revision };
  const shards = topology.shards.map((shard) => (shard === before ? after : shard));
  const nodes = topology.nodes.filter(
    ({ id }) => !before.leaving.includes(id) || hostsReplicas({ shards }, id),
  );
  editor.setTopology({ shards, nodes });
}
