/**
 * What the planners are told, and what they answer. Each is a pure function whose answer does not depend on the order
 * of its nodes and shards, and is empty once it has been carried out. Only a very long plan for slots comes in parts.
 */

/** Moves of data start when a node or a shard is this far from its share. */
export const START_TOLERANCE = 0.1;
/** Once started they go on to this. The gap between the two keeps noise from starting them again. */
export const STOP_TOLERANCE = 0.05;

export interface Plan<Step> {
  /** The most urgent first. Steps that concern one shard must be taken in this order. */
  steps: Step[];
  /** What is wrong that no step can mend, in words for the operator. */
  obstacles: string[];
}

export interface EveningPlan<Step, Id> extends Plan<Step> {
  /** Who is being brought back to its share. Given to the next call, it lets a caller plan again after any step. */
  evening: Id[];
}

export interface PlannedNode {
  id: string;
  /** For messages. */
  name?: string;
  /** Empty if it names none, and it is then a zone of its own. */
  zone: string;
  /** A node that is `down` may be back soon and keeps its replicas. One that is `dead` loses them. */
  health: 'up' | 'down' | 'dead';
  draining: boolean;
  /** Its disk is nearly full. It keeps its replicas, and gets no other. */
  full?: boolean;
}

export interface PlacedShard {
  id: number;
  /** Node ids, the preferred leader first. A new shard has none, and a busy one those that it is heading for. */
  replicas: readonly string[];
  /** The size of one replica. Of a shard that is new or being filled, the size that it is heading for. */
  bytes: number;
  /** Its members are changing, or it is about to go, so it gets no step. */
  busy?: boolean;
}

export interface ReplicaInput {
  /** A node that is not listed counts as dead. */
  nodes: readonly PlannedNode[];
  shards: readonly PlacedShard[];
  replicaCount: number;
  /** From the last plan. */
  evening?: readonly string[];
}

/** Adds a replica, removes one, does both in that order, or with neither only changes the preferred leader. */
export interface ReplicaStep {
  shard: number;
  add?: string;
  remove?: string;
  /** The shard's replicas after the step, the preferred leader first. */
  replicas: string[];
  /** What has to be copied. */
  bytes: number;
  reason: 'dead' | 'count' | 'drain' | 'zone' | 'balance' | 'leader';
}

/** What follows slots: records, and the calls on whole tenants and by id. Copies and their searches follow cells. */
export interface SlotLoad {
  bytes: number;
  queriesPerSecond: number;
}

export interface SlotLayout {
  /** The shard of each slot. */
  slotOwners: ArrayLike<number>;
  /** Every shard, those that own no slot yet included. One that is retiring must lose all its slots. */
  shards: readonly { id: number; retiring?: boolean }[];
  /** From the last plan. */
  evening?: readonly number[];
}

export interface SlotInput extends SlotLayout {
  /** By slot, as is the next. */
  slotBytes: ArrayLike<number>;
  slotQueriesPerSecond: ArrayLike<number>;
}

export interface SlotStep {
  from: number;
  to: number;
  /** Ascending. No slot is in two steps of a plan. */
  slots: number[];
  bytes: number;
  reason: 'retire' | 'size' | 'load';
}

export interface LoadedShard {
  id: number;
  /** All of it, copies and their searches included. */
  bytes: number;
  queriesPerSecond: number;
  /** The most of each that one slot has, which no split divides. Needed only of a shard that is over a limit. */
  largestSlot?: SlotLoad;
}

export interface SplitInput {
  /** Without those that are retiring. */
  shards: readonly LoadedShard[];
  /** The nodes that are up and not draining. */
  nodeCount: number;
  splitBytes: number;
  splitQueriesPerSecond: number;
}

/** Asks for one more shard, which the plans for slots and cells then fill. */
export interface SplitStep {
  shard: number;
  reason: 'size' | 'load';
}
