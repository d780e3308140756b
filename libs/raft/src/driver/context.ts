import type { RaftCore } from '../core/core';
import type { Settings } from '../core/settings';
import type { Clock } from './clock';
import type { RaftEvent, RaftTransport } from './contracts';
import type { LogStore } from './log-store';
import type { Waits } from './waits';

/** What the replicas of one host share. */
export interface HostContext {
  settings: Settings;
  clock: Clock;
  random: () => number;
  transport: RaftTransport;
  emit: (event: RaftEvent) => void;
  /** How many snapshots the host is sending. */
  snapshotSends: number;
}

/** What the parts of one replica share. */
export interface ReplicaContext {
  host: HostContext;
  groupId: number;
  core: RaftCore;
  store: LogStore;
  waits: Waits;
  /** Asks for a turn. Whoever changes the core calls it. */
  wake: () => void;
  /** Runs work that closing must wait for. If it rejects, the replica stops. */
  spawn: (work: Promise<void>) => void;
  /** Stops the replica. */
  fail: (error: Error) => void;
  isStopped: () => boolean;
}

/** An id that this node is unlikely to have used before a restart, with room to count up within 48 bits. */
export function randomId(host: HostContext): number {
  return Math.floor(host.random() * 2 ** 47);
}
