/** The shape that is wanted of the cluster, and the lives of its shards. */
import { createHash } from 'node:crypto';
import { hostedShards, isSettled, Status } from '@nearcast/platform';
import {
  type AlignShards,
  type ChangeShapeRequest,
  type Counts,
  type NodeRecord,
  type Refusal,
  ShapeChange,
  type ShardRecord,
  type SplitShards,
  type StageShards,
  type Topology,
} from '@nearcast/proto/internal';
import { applyOnce, type Verdict } from './catalog-rules';
import type { ClusterState, Editor } from './cluster-state';
import { ownsCells } from './move-rules';
import { changeTopology } from './topology-rules';

const MAX_SHARDS = 1024;
const MAX_REPLICAS = 7;
/** Routers pack a shard's id into 14 bits. */
const SHARD_IDS = 2 ** 14;
/** No collection can have this name, so changes of shape have request ids of their own. */
const REQUEST_SCOPE = '$shape';

type Outcome = { topology: Topology; refusal?: undefined } | { refusal: Refusal };

function refuse(code: Status, message: string): Outcome {
  return { refusal: { code, message } };
}

/** A repeat that arrives late must not undo a later change. */
export function changeShapeOnce(
  editor: Editor,
  { change, requestId }: ChangeShapeRequest,
  timeMs: number,
): Promise<Verdict> {
  const fingerprint = createHash('sha256').update(ShapeChange.encode(change)).digest();
  return applyOnce(editor, { name: REQUEST_SCOPE, requestId, fingerprint }, timeMs, () =>
    changeShape(editor, change),
  );
}

export function changeShape(editor: Editor, change: ShapeChange): Verdict {
  const outcome = withChange(editor.state.topology, change);
  if (outcome.refusal !== undefined) return outcome;
  changeTopology(editor, outcome.topology);
  return {};
}

/** The topology once the change is logged. */
export function withChange(topology: Topology, { kind }: ShapeChange): Outcome {
  switch (kind?.case) {
    case 'drain':
      return withNode(topology, kind.value, { draining: true });
    case 'remove':
      return withNode(topology, kind.value, { draining: true, removing: true });
    case 'undrain':
      return withNode(topology, kind.value, { draining: false, removing: false });
    case 'reshape':
      return withCounts(topology, kind.value);
    case 'paused':
      return { topology: { ...topology, paused: kind.value } };
    case undefined:
      return refuse(Status.INVALID_ARGUMENT, 'the request names no change');
  }
}

function withNode(topology: Topology, name: string, change: Partial<NodeRecord>): Outcome {
  const quoted = JSON.stringify(name.slice(0, 256));
  const [node, ...namesakes] = topology.nodes.filter((other) => other.id === name || other.name === name);
  if (node === undefined) return refuse(Status.NOT_FOUND, `no node has the name or id ${quoted}`);
  if (namesakes.length > 0) {
    const ids = [node, ...namesakes].map(({ id }) => id).join(', ');
    return refuse(Status.INVALID_ARGUMENT, `several nodes are called ${quoted}; give one of the ids ${ids}`);
  }
  if (topology.shards.length === 0) return unfounded();
  const nodes = topology.nodes.map((other) => (other === node ? { ...node, ...change } : other));
  const room = roomIn(nodes);
  if (change.draining && !node.draining && room < topology.wantedReplicas) {
    return refuse(
      Status.FAILED_PRECONDITION,
      `without node ${quoted} the cluster has room for ${room} replicas of a shard, and keeps ` +
        `${topology.wantedReplicas}; add a node first, or reshape it to fewer replicas`,
    );
  }
  return { topology: { ...topology, nodes } };
}

function withCounts(topology: Topology, counts: Counts): Outcome {
  if (counts.shards === undefined && counts.replicas === undefined)
    return refuse(Status.INVALID_ARGUMENT, 'give shards, replicas or both');
  if (topology.shards.length === 0) return unfounded();
  const { shards = topology.wantedShards, replicas = topology.wantedReplicas } = counts;
  if (shards < 1 || shards > MAX_SHARDS)
    return refuse(Status.INVALID_ARGUMENT, `shards must be from 1 to ${MAX_SHARDS}, but is ${shards}`);
  if (replicas < 1 || replicas > MAX_REPLICAS)
    return refuse(Status.INVALID_ARGUMENT, `replicas must be from 1 to ${MAX_REPLICAS}, but is ${replicas}`);
  const room = roomIn(topology.nodes);
  if (replicas > topology.wantedReplicas && replicas > room) {
    const problem = `${replicas} replicas need as many nodes that are not draining, and the cluster has ${room}`;
    return refuse(Status.FAILED_PRECONDITION, problem);
  }
  if (shards > mostShards(topology)) {
    const problem = `the cluster has used ${topology.nextShardId} of its ${SHARD_IDS} shard ids, and cannot grow to ${shards}`;
    return refuse(Status.RESOURCE_EXHAUSTED, problem);
  }
  const isSame = shards === topology.wantedShards && replicas === topology.wantedReplicas;
  const reshaping = topology.reshaping || !isSame;
  return { topology: { ...topology, wantedShards: shards, wantedReplicas: replicas, reshaping } };
}

function unfounded(): Outcome {
  return refuse(Status.FAILED_PRECONDITION, 'the cluster has no shards yet; it is waiting for its --nodes');
}

function roomIn(nodes: readonly NodeRecord[]): number {
  return nodes.filter(({ draining }) => !draining).length;
}

export function mostShards(topology: Topology): number {
  return Math.min(MAX_SHARDS, activeShards(topology).length + SHARD_IDS - topology.nextShardId);
}

/** Those that are meant to stay, new ones included. */
export function activeShards(topology: Topology): ShardRecord[] {
  return hostedShards(topology).filter(({ retiring }) => !retiring);
}

export function formingShards({ unlistedShards }: Topology): ShardRecord[] {
  return unlistedShards.filter(({ retiring }) => !retiring);
}

/** How many shards must be made. A retiring one that is still listed is kept instead. */
export function missingShards(topology: Topology): number {
  return Math.max(0, topology.wantedShards - topology.shards.length - formingShards(topology).length);
}

export function splitShards(editor: Editor, { fromCount, toCount }: SplitShards): void {
  const { topology } = editor.state;
  if (topology.paused || topology.wantedShards !== fromCount || toCount > mostShards(topology)) return;
  editor.setTopology({ wantedShards: toCount, reshaping: true });
}

export function alignShards(editor: Editor, { newShards }: AlignShards): void {
  const { topology } = editor.state;
  if (!topology.paused) changeTopology(editor, aligned(topology, newShards, editor.revision));
}

/** The newest shards are the first to go. */
export function aligned(topology: Topology, newShards: readonly ShardRecord[], revision: number): Topology {
  const { wantedShards } = topology;
  const shards = topology.shards.map((shard, nth) => ({ ...shard, retiring: nth >= wantedShards }));
  const forming = formingShards(topology).slice(0, Math.max(0, wantedShards - shards.length));
  const closing = topology.unlistedShards.filter(({ retiring }) => retiring);
  const added = newShards
    .filter(({ replicas }) => replicas.every((nodeId) => topology.nodes.some(({ id }) => id === nodeId)))
    .slice(0, Math.min(missingShards(topology), SHARD_IDS - topology.nextShardId))
    .map((shard, nth) => ({ ...shard, id: topology.nextShardId + nth, revision }));
  const nextShardId = topology.nextShardId + added.length;
  return { ...topology, shards, unlistedShards: [...closing, ...forming, ...added], nextShardId };
}

export function stageShards(editor: Editor, { shards: ids, stage, catalogRevision }: StageShards): void {
  const { state } = editor;
  const { shards, unlistedShards } = state.topology;
  const isNamed = ({ id }: ShardRecord): boolean => ids.includes(id);
  if (stage === 'deleted') {
    changeTopology(editor, { unlistedShards: unlistedShards.filter((shard) => !isNamed(shard)) });
    return;
  }
  if (catalogRevision !== state.catalogRevision) return;
  if (stage === 'listed') {
    const up = formingShards(state.topology).filter(isNamed);
    editor.setTopology({
      shards: [...shards, ...up].sort((a, b) => a.id - b.id),
      unlistedShards: unlistedShards.filter((shard) => !up.includes(shard)),
    });
  } else {
    const empty = emptiedShards(state).filter(isNamed);
    editor.setTopology({
      shards: shards.filter((shard) => !empty.includes(shard)),
      unlistedShards: [...unlistedShards, ...empty.map((shard) => ({ ...shard, revision: editor.revision }))],
    });
  }
}

/** The retiring shards that have nothing left, and that no move under way can give anything. */
export function emptiedShards(state: ClusterState): ShardRecord[] {
  const { shards, slotOwners } = state.topology;
  if (isDataMoving(state)) return [];
  return shards.filter(
    (shard) =>
      shard.retiring && isSettled(shard) && !slotOwners.includes(shard.id) && !ownsCells(state, shard.id),
  );
}

/** Whether the log has a move of slots or of cells. */
export function isDataMoving(state: ClusterState): boolean {
  return (
    state.slotMove !== undefined || [...state.collections.values()].some(({ step }) => step !== undefined)
  );
}

export function finishReshape(editor: Editor, topologyRevision: number): void {
  if (editor.state.topology.revision === topologyRevision) editor.setTopology({ reshaping: false });
}
