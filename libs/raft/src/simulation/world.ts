import { fail } from 'node:assert';
import type { Store } from '@nearcast/store';
import type { Membership } from '../core/membership';
import type { Message } from '../core/messages';
import { resolveSettings, type Settings } from '../core/settings';
import type { RaftEvent, StateMachine } from '../driver/contracts';
import { CALM, Network } from './network';
import { type RunningReplica, SimulatedNode } from './node';
import type { Random } from './random';
import { Safety } from './safety';
import { type Process, settle, Timeline } from './timeline';

export interface MachinePlace {
  groupId: number;
  nodeId: string;
  /** The node's state disk, which its groups share. */
  state: Store;
  process: Process;
}

export interface WorldOptions<Machine extends StateMachine<unknown>> {
  random: Random;
  nodeIds: string[];
  /** The founders of each group, by group id. */
  groups: Map<number, Membership>;
  settings?: Partial<Settings>;
  /** Called at every start of a node, for each of its replicas. */
  openMachine: (place: MachinePlace) => Promise<Machine>;
  /** Without it, removed replicas are never erased. */
  eraseMachine?: (place: MachinePlace) => Promise<void>;
  /** The place to start whatever runs beside a replica. It must take its time from `replica.process`. */
  onOpen?: (replica: RunningReplica<Machine>) => void;
  /** Gets each line of the trace as it happens. */
  onTrace?: (line: string, nowMs: number) => void;
}

/** A cluster in virtual time. One seed gives one run, and Raft's safety is checked after every step of it. */
export class World<Machine extends StateMachine<unknown>> {
  readonly timeline = new Timeline();
  readonly random: Random;
  readonly settings: Settings;
  readonly network: Network;
  readonly nodes: SimulatedNode<Machine>[];
  readonly events: (RaftEvent & { nodeId: string })[] = [];
  packets = 0;
  /** Sees each message of the control lane as it is sent. */
  onMessage: ((from: string, message: Message) => void) | undefined;
  private readonly safety = new Map<number, Safety>();
  private failure: Error | undefined;

  constructor(readonly options: WorldOptions<Machine>) {
    this.random = options.random;
    this.settings = resolveSettings(options.settings);
    this.network = new Network(this.timeline, this.random, (id) => this.node(id).process);
    this.nodes = options.nodeIds.map((id) => new SimulatedNode(id, this));
    for (const [groupId, founders] of options.groups) {
      this.safety.set(groupId, new Safety(groupId));
      for (const id of [...founders.voters, ...founders.learners]) this.node(id).join(groupId, founders);
    }
    for (const node of this.nodes) node.start();
  }

  get electionMs(): number {
    return this.settings.electionTicks * this.settings.tickMs;
  }

  node(id: string): SimulatedNode<Machine> {
    return this.nodes.find((node) => node.id === id) ?? fail(`there is no node ${id}`);
  }

  safetyOf(groupId: number): Safety {
    return this.safety.get(groupId) ?? fail(`there is no group ${groupId}`);
  }

  replicasOf(groupId: number): RunningReplica<Machine>[] {
    return this.nodes.flatMap((node) => node.replicas.get(groupId) ?? []);
  }

  /** Of the replicas that think they lead, the one with the highest term. */
  leaderOf(groupId: number): RunningReplica<Machine> | undefined {
    const leaders = this.replicasOf(groupId).filter(({ core }) => core.leader);
    return leaders.sort((a, b) => b.core.term - a.core.term)[0];
  }

  /** Lets `work` go on in the background. If it rejects, the run fails. */
  spawn(work: Promise<unknown>): void {
    work.catch((error: unknown) => (this.failure ??= error as Error));
  }

  async run(durationMs: number): Promise<void> {
    await this.advance(() => false, durationMs);
  }

  /** Fails the run, naming `goal`, if the condition does not hold within the time. */
  async runUntil(goal: string, isReached: () => boolean, withinMs: number): Promise<void> {
    if (!(await this.advance(isReached, withinMs))) fail(`No progress: waited ${withinMs} ms for ${goal}`);
  }

  /** Runs the world until `work` settles, and gives its outcome. */
  async finish<T>(goal: string, work: Promise<T>, withinMs: number): Promise<T> {
    let settled = false;
    void Promise.allSettled([work]).then(() => (settled = true));
    await this.runUntil(goal, () => settled, withinMs);
    return work;
  }

  /** Ends every fault, and starts the nodes that are down. */
  heal(): void {
    this.note('all faults end');
    this.network.mend();
    this.network.weather = CALM;
    for (const node of this.nodes) {
      for (const disk of [node.logDisk, node.stateDisk]) Object.assign(disk, { refusing: false, syncMs: 1 });
      node.start();
    }
  }

  note(line: string): void {
    this.options.onTrace?.(line, this.timeline.nowMs);
  }

  record(nodeId: string, event: RaftEvent): void {
    if (event.type === 'stopped' || event.type === 'badPacket') this.failure ??= event.error;
    this.events.push({ ...event, nodeId });
    if (this.options.onTrace) this.note(`${nodeId} ${describe(event)}`);
  }

  private async advance(isReached: () => boolean, durationMs: number): Promise<boolean> {
    const limitMs = this.timeline.nowMs + durationMs;
    await Promise.resolve().then(settle);
    do {
      for (const node of this.nodes) node.checkSafety();
      if (this.failure) throw this.failure;
      if (isReached()) return true;
    } while (await this.timeline.step(limitMs));
    return false;
  }
}

function describe(event: RaftEvent): string {
  if (event.type === 'badPacket') return `gets a bad packet: ${event.error.message}`;
  const group = `group ${event.groupId}:`;
  switch (event.type) {
    case 'changed': {
      const under = event.leaderId !== undefined && event.role !== 'leader' ? ` under ${event.leaderId}` : '';
      return `${group} ${event.role} in term ${event.term}${under}`;
    }
    case 'snapshotSent':
      return `${group} sent ${event.peerId} the snapshot at ${event.index}`;
    case 'snapshotInstalled':
      return `${group} installed the snapshot at ${event.index}`;
    case 'snapshotFailed':
      return `${group} snapshot failed: ${event.error.message}`;
    case 'diskFailing':
      return `${group} disk fails`;
    case 'diskRecovered':
      return `${group} disk works`;
    case 'stopped':
      return `${group} stopped: ${event.error.message}`;
  }
}
