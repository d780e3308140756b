import { hostedShards, isSettled, learnerOf, votersOf } from '@nearcast/platform';
import type {
  FoundShards,
  GiveUpReplica,
  MoveReplicas,
  NodeRecord,
  RebuildReplicas,
  RebuildStep,
  ReplaceNode,
  SettleReplicas,
  ShardRecord,
  Topology,
} from '@nearcast/proto/internal';
import type { Editor } from './cluster-state';

/** Every node that the record names. Each must stay in the topology. */
export function nodesOf(shard: ShardRecord): string[] {
  const learner = learnerOf(shard);
  return [...shard.replicas, ...shard.leaving, ...(learner === undefined ? [] : [learner])];
}

export function hostsReplicas(topology: Topology, nodeId: string): boolean {
  return hostedShards(topology).some((shard) => nodesOf(shard).includes(nodeId));
}

/** Changes the topology, and forgets the nodes that were to be removed and have left their last shard. */
export function changeTopology(editor: Editor, change: Partial<Topology>): void {
  const topology = { ...editor.state.topology, ...change };
  const nodes = topology.nodes.filter(({ id, removing }) => !removing || hostsReplicas(topology, id));
  editor.setTopology({ ...change, nodes });
}

/** What a node says of itself. Whether it drains is not its to say. */
export function registerNode(editor: Editor, { id, name, address, zone }: NodeRecord): void {
  const { nodes } = editor.state.topology;
  editor.setTopology({
    nodes: nodes.some((node) => node.id === id)
      ? nodes.map((old) => (old.id === id ? { ...old, name, address, zone } : old))
      : [...nodes, { id, name, address, zone, draining: false, removing: false }],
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
  const [old, heir] = [oldId, newId].map((nodeId) => topology.nodes.find(({ id }) => id === nodeId));
  if (old === undefined || heir === undefined || hostsReplicas(topology, newId)) return;
  const shards = topology.shards.map((shard) =>
    shard.replicas.includes(oldId)
      ? {
          ...shard,
          replicas: shard.replicas.map((nodeId) => (nodeId === oldId ? newId : nodeId)),
          leaving: nodesOf(shard).filter((nodeId) => nodeId === oldId || !shard.replicas.includes(nodeId)),
          rebuilding: shard.rebuilding.filter((nodeId) => nodeId !== oldId),
          move: undefined,
          revision: editor.revision,
        }
      : shard,
  );
  const nodes = topology.nodes.map((node) =>
    node === old ? { ...old, draining: true, removing: true } : node,
  );
  changeTopology(editor, { shards, nodes });
}

export function rebuildReplicas(editor: Editor, request: RebuildReplicas): void {
  changeShards(editor, [request], (shard) => ({
    ...shard,
    rebuilding: request.nodeIds,
    rebuildStep: 'removing',
  }));
}

export function moveReplicas(editor: Editor, { shards }: MoveReplicas): void {
  const { nodes, paused } = editor.state.topology;
  if (paused) return;
  changeShards(editor, shards, (shard, { replicas }) => {
    const [to = '', ...moreNew] = replicas.filter((nodeId) => !shard.replicas.includes(nodeId));
    const [from = '', ...moreOld] = shard.replicas.filter((nodeId) => !replicas.includes(nodeId));
    const isOneStep = replicas.length > 0 && moreNew.length + moreOld.length === 0;
    if (!isSettled(shard) || !isOneStep) return undefined;
    if (to !== '') {
      const isWelcome = nodes.some(({ id, draining }) => id === to && !draining);
      return isWelcome ? { ...shard, move: { from, to, step: 'copying', replicas } } : undefined;
    }
    if (from === '') return { ...shard, replicas };
    return { ...shard, replicas, leaving: [from], move: { from, to, step: 'switching', replicas } };
  });
}

/** The node keeps its replica until the group has let it go. If it was the target of a move, the source stays. */
export function giveUpReplica(editor: Editor, request: GiveUpReplica): void {
  const { nodeId } = request;
  changeShards(editor, [request], (shard) => {
    const { move } = shard;
    const isTarget = move?.to === nodeId;
    if (!(move?.step === 'copying' ? isTarget : shard.replicas.includes(nodeId))) return undefined;
    const restored = isTarget ? shard.leaving.filter((id) => id === move.from) : [];
    const after: ShardRecord = {
      ...shard,
      replicas: shard.replicas.flatMap((id) => (id === nodeId ? restored : [id])),
      leaving: [...shard.leaving.filter((id) => !restored.includes(id)), nodeId],
      rebuilding: shard.rebuilding.filter((id) => id !== nodeId),
      move: isTarget ? { ...move, step: 'undoing' } : move,
    };
    return votersOf(after).length > 0 ? after : undefined;
  });
}

const NEXT_STEP: Record<RebuildStep, RebuildStep | undefined> = {
  removing: 'erasing',
  erasing: 'refilling',
  refilling: undefined,
};

/** Nodes that are leaving may erase their replicas only after a step that has taken them out of the group. */
export function settleReplicas(editor: Editor, request: SettleReplicas): void {
  changeShards(editor, [request], (shard) => {
    const { move } = shard;
    if (move?.step === 'copying') {
      const leaving = move.from === '' ? [] : [move.from];
      return {
        ...shard,
        founders: [],
        replicas: move.replicas,
        leaving,
        move: { ...move, step: 'switching' },
      };
    }
    const rebuildStep = shard.rebuildStep && NEXT_STEP[shard.rebuildStep];
    return {
      ...shard,
      founders: [],
      leaving: shard.rebuildStep === 'erasing' ? shard.leaving : [],
      rebuilding: rebuildStep === undefined ? [] : shard.rebuilding,
      rebuildStep,
      move: undefined,
    };
  });
}

/** Changes each record that is still at its request's revision, unless `change` returns undefined. */
function changeShards<Request extends { shard: number; revision: number }>(
  editor: Editor,
  requests: readonly Request[],
  change: (shard: ShardRecord, request: Request) => ShardRecord | undefined,
): void {
  const before = editor.state.topology.shards;
  const shards = before.map((shard) => {
    const request = requests.find(
      ({ shard: id, revision }) => id === shard.id && revision === shard.revision,
    );
    const after = request && change(shard, request);
    return after === undefined ? shard : { ...after, revision: editor.revision };
  });
  if (shards.some((shard, at) => shard !== before[at])) changeTopology(editor, { shards });
}
