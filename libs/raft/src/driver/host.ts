import { RaftCore } from '../core/core';
import { type Membership, membersOf } from '../core/membership';
import { resolveSettings, type Settings } from '../core/settings';
import { type DurableState, founding } from '../core/state';
import { MembershipError } from '../errors';
import { type Clock, systemClock } from './clock';
import type { HostContext } from './context';
import type { RaftEvent, RaftGroup, RaftTransport, StateMachine } from './contracts';
import { type LogDisk, LogStore } from './log-store';
import { Outbox } from './outbox';
import { Replica } from './replica';
import { decodePacket, decodePiece, encodeReply, type Packet } from './wire';

export interface RaftHostOptions {
  nodeId: string;
  /** A Store. The host uses the keys under encodeKey('raft'), and does not close it. */
  log: LogDisk;
  transport: RaftTransport;
  /** For logs and metrics. Must not throw. */
  onEvent?: (event: RaftEvent) => void;
  settings?: Partial<Settings>;
  clock?: Clock;
  /** Uniform in [0, 1). */
  random?: () => number;
}

type AnyReplica = RaftGroup<unknown> &
  Pick<Replica<unknown>, 'tick' | 'turn' | 'receive' | 'receivePiece' | 'stop'>;

const MAX_GROUP_ID = 2 ** 48 - 1;

/** Runs one node's replicas of many groups, with one timer, one group commit and shared packets. */
export class RaftHost {
  private readonly nodeId: string;
  private readonly disk: LogDisk;
  private readonly context: HostContext;
  private readonly outbox: Outbox;
  private readonly replicas = new Map<number, AnyReplica>();
  /** The latest open or remove of each group that has one under way. These never reject. */
  private readonly operations = new Map<number, Promise<unknown>>();
  private awake = new Set<number>();
  private ticks = 0;
  private cancelTick: (() => void) | undefined;
  private closed = false;

  constructor(options: RaftHostOptions) {
    this.nodeId = options.nodeId;
    this.disk = options.log;
    this.outbox = new Outbox(options.nodeId, options.transport);
    this.context = {
      settings: resolveSettings(options.settings),
      clock: options.clock ?? systemClock,
      random: options.random ?? Math.random,
      transport: options.transport,
      emit: options.onEvent ?? (() => undefined),
      snapshotSends: 0,
    };
  }

  /**
   * Opens a stored group; or founds it with `bootstrap`, which every founder must pass alike; or, with
   * neither, starts an empty replica that waits for a leader to add it. The first of the founding voters
   * campaigns at once, and a sole voter leads by the time this resolves.
   */
  open<Result>(
    groupId: number,
    machine: StateMachine<Result>,
    bootstrap?: Membership,
  ): Promise<RaftGroup<Result>> {
    return this.inOrder(groupId, async () => {
      if (this.replicas.has(groupId)) throw new Error(`group ${groupId} is already open`);
      const store = new LogStore(this.disk, groupId);
      let state = await store.load();
      if (bootstrap && state.log.lastIndex === 0 && machine.appliedIndex === 0) {
        this.checkFounding(groupId, state, bootstrap);
        const write = founding(state, { voters: [...bootstrap.voters], learners: [...bootstrap.learners] });
        await store.write(write);
        state = write.state;
      }
      const { settings, random } = this.context;
      const core = new RaftCore({
        id: this.nodeId,
        state,
        appliedIndex: machine.appliedIndex,
        settings,
        random,
      });
      const wake = (): void => this.wake(groupId);
      const replica = new Replica({ host: this.context, groupId, core, store, machine, wake });
      this.replicas.set(groupId, replica);
      if (!this.cancelTick) this.scheduleTick();
      wake();
      await replica.started();
      return replica;
    });
  }

  group(groupId: number): RaftGroup<unknown> | undefined {
    return this.replicas.get(groupId);
  }

  /**
   * Stops the replica and erases its log. Call it only once the node's removal from the group is committed,
   * or the whole group is given up, and erase the state machine before the group is opened here again.
   */
  remove(groupId: number): Promise<void> {
    return this.inOrder(groupId, async () => {
      await this.replicas.get(groupId)?.stop();
      this.replicas.delete(groupId);
      await new LogStore(this.disk, groupId).erase();
    });
  }

  /** Keeps views of `packet`, which must not change. Messages for groups that are not open are dropped. */
  receive(packet: Uint8Array): void {
    let decoded: Packet;
    try {
      decoded = this.addressedHere(decodePacket(packet));
    } catch (error) {
      this.context.emit({ type: 'badPacket', error: error as Error });
      return;
    }
    for (const { groupId, message } of decoded.messages)
      this.replicas.get(groupId)?.receive(decoded.from, message);
  }

  /** Resolves once the state machine is ready for more. Rejects if the chunk is damaged. */
  async receiveSnapshotChunk(chunk: Uint8Array): Promise<Uint8Array> {
    const piece = this.addressedHere(decodePiece(chunk));
    const reply = await this.replicas.get(piece.groupId)?.receivePiece(piece);
    return encodeReply(reply ?? { verdict: 'refused', reason: `group ${piece.groupId} is not open` });
  }

  /** Waits for the applies and writes in flight, and rejects what is pending. */
  async close(): Promise<void> {
    this.closed = true;
    await Promise.all(this.operations.values());
    this.cancelTick?.();
    await Promise.all([...this.replicas.values()].map((replica) => replica.stop()));
  }

  private addressedHere<T extends { from: string; to: string }>(received: T): T {
    if (received.to === this.nodeId) return received;
    throw new Error(
      `node ${this.nodeId} got a message that node ${received.from} sent to node ${received.to}`,
    );
  }

  private checkFounding(groupId: number, state: DurableState, membership: Membership): void {
    const members = membersOf(membership);
    if (
      membership.voters.length === 0 ||
      new Set(members).size < members.length ||
      !members.includes(this.nodeId)
    ) {
      throw new MembershipError(
        `the founders of group ${groupId} must be distinct, and include a voter and node ${this.nodeId}`,
      );
    }
    if (state.erased) {
      throw new MembershipError(
        `group ${groupId} was removed from this node and cannot be founded again: join it as a learner, or use a new id`,
      );
    }
  }

  private async inOrder<T>(groupId: number, operation: () => Promise<T>): Promise<T> {
    if (this.closed) throw new Error('the Raft host is closed');
    if (!Number.isInteger(groupId) || groupId < 0 || groupId > MAX_GROUP_ID) {
      throw new RangeError(`a group id must be an integer from 0 to ${MAX_GROUP_ID}, but is ${groupId}`);
    }
    const result = Promise.resolve(this.operations.get(groupId)).then(operation);
    const settled = result.catch(() => undefined);
    this.operations.set(groupId, settled);
    await settled;
    if (this.operations.get(groupId) === settled) this.operations.delete(groupId);
    return result;
  }

  /** Each tick sets the timer anew, so a stall of this process, however long, counts as one tick. */
  private scheduleTick(): void {
    const { clock, settings } = this.context;
    this.cancelTick = clock.after(settings.tickMs, () => {
      this.scheduleTick();
      const heartbeat = ++this.ticks % settings.heartbeatTicks === 0;
      for (const replica of this.replicas.values()) replica.tick(heartbeat);
    });
  }

  private wake(groupId: number): void {
    if (this.awake.size === 0) this.context.clock.soon(() => this.turn());
    this.awake.add(groupId);
  }

  private turn(): void {
    const groupIds = this.awake;
    this.awake = new Set();
    for (const groupId of groupIds) this.replicas.get(groupId)?.turn(this.outbox);
    this.outbox.flush();
  }
}
