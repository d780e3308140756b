import { StoreWriteError } from '@nearcast/store';
import type { RaftCore } from '../core/core';
import type { Leader } from '../core/leader';
import type { MembershipChange } from '../core/membership';
import type { Action, Message } from '../core/messages';
import type { Entry } from '../core/state';
import { BacklogFullError, NotLeaderError, OutcomeUnknownError } from '../errors';
import { changeMembership, cutLog, transferLeadership } from './administration';
import { Applier } from './applier';
import type { HostContext, ReplicaContext } from './context';
import type { RaftGroup, RaftStatus, StateMachine } from './contracts';
import type { LogStore } from './log-store';
import { LogWriter } from './log-writer';
import type { Outbox } from './outbox';
import { Proposals } from './proposals';
import { Reads } from './reads';
import { SnapshotReceiver } from './snapshot-receiver';
import { sendSnapshot } from './snapshot-sender';
import { Waits } from './waits';
import type { Piece, PieceReply } from './wire';

interface ReplicaOptions<Result> {
  host: HostContext;
  groupId: number;
  core: RaftCore;
  store: LogStore;
  machine: StateMachine<Result>;
  wake: () => void;
}

/** Drives one core. Events change the core at once; what follows from them is done in the host's next turn. */
export class Replica<Result> implements RaftGroup<Result> {
  readonly core: RaftCore;
  private readonly context: ReplicaContext;
  private readonly proposals = new Proposals<Result>();
  private readonly reads: Reads;
  private readonly writer: LogWriter;
  private readonly applier: Applier<Result>;
  private readonly receiver: SnapshotReceiver;
  private readonly work = new Set<Promise<void>>();
  private readonly listeners = new Set<() => void>();
  /** The leadership under which the uncommitted proposals were made. */
  private leader: Leader | undefined;
  private announced: RaftStatus;
  private stopping: Promise<void> | undefined;
  private stopped = false;
  private fatalError: Error | undefined;

  constructor({ machine, ...shared }: ReplicaOptions<Result>) {
    this.core = shared.core;
    this.context = {
      ...shared,
      waits: new Waits(),
      spawn: (work) => this.spawn(work),
      fail: (error) => void this.stop(error),
      isStopped: () => this.stopped,
    };
    this.reads = new Reads(this.context);
    this.writer = new LogWriter(this.context, (error) =>
      this.proposals.reject(error, this.core.applicableIndex),
    );
    this.applier = new Applier(this.context, machine, this.proposals);
    this.receiver = new SnapshotReceiver(this.context, this.applier, this.proposals);
    this.announced = this.status();
  }

  async propose(data: Uint8Array): Promise<Result> {
    const { log, appliedIndex } = this.core;
    const { maxEntryBytes, backlogBytes, backlogEntries } = this.context.host.settings;
    if (data.length > maxEntryBytes) {
      throw new RangeError(`an entry of ${data.length} bytes is larger than the limit of ${maxEntryBytes}`);
    }
    if (this.writableLeader().lacksDisks) throw lackOfDisks();
    const entries = log.lastIndex - appliedIndex;
    const bytes = log.bytesAfter(appliedIndex);
    if (entries >= backlogEntries || (bytes > 0 && bytes + data.length > backlogBytes)) {
      throw new BacklogFullError(
        `${entries} entries of ${bytes} bytes are waiting to be applied; try again later`,
      );
    }
    this.context.wake();
    return this.proposals.add(this.core.propose('command', data));
  }

  read(): Promise<void> {
    return this.stopped ? Promise.reject(this.stoppedError()) : this.reads.read();
  }

  stalenessMs(): number {
    return this.stopped ? Infinity : this.reads.stalenessMs();
  }

  status(): RaftStatus {
    const { core, stopped } = this;
    const { settings } = this.context.host;
    const peers = stopped ? [] : [...(core.leader?.peers.values() ?? [])];
    const failure = this.fatalError ?? this.diskFailure;
    return {
      role: this.role,
      term: core.term,
      leaderId: stopped ? undefined : core.leaderId,
      commitIndex: core.log.commitIndex,
      appliedIndex: core.appliedIndex,
      membership: core.log.membership,
      caughtUp: this.reads.caughtUp,
      peers: peers.map((peer) => ({
        id: peer.id,
        matchIndex: peer.matchIndex,
        healthy: peer.isHealthy(settings),
      })),
      ...(failure && { failure }),
    };
  }

  onChange(listener: () => void): () => void {
    this.listeners.add(listener);
    return () => void this.listeners.delete(listener);
  }

  async transferLeadership(to: string): Promise<void> {
    await transferLeadership(this.context, this.currentLeader(), to);
  }

  changeMembership(change: MembershipChange): Promise<void> {
    const leadership = { writable: () => this.writableLeader(), confirm: () => this.read() };
    return changeMembership(this.context, leadership, change);
  }

  cutLog(throughIndex = Infinity): Promise<void> {
    return cutLog(this.context, throughIndex);
  }

  /** Resolves once a sole voter leads, or has found that its disk refuses writes. */
  async started(): Promise<void> {
    const { core } = this;
    const isSettled = (): boolean => !core.isSoleVoter || core.role.name !== 'candidate' || core.logFailing;
    await this.context.waits.until(isSettled, Infinity).catch((error: unknown) => {
      throw this.fatalError ?? (error as Error);
    });
  }

  tick(heartbeat: boolean): void {
    this.step(() => {
      this.core.tick(heartbeat);
      // Such followers still answer heartbeats, so nothing else would end the wait.
      if (this.core.leader?.lacksDisks) this.proposals.reject(lackOfDisks(), this.core.log.commitIndex);
      this.reads.tick(heartbeat);
      this.writer.tick();
      this.applier.tick();
      this.context.waits.tick();
    });
  }

  receive(from: string, message: Message): void {
    this.step(() => this.core.receive(from, message));
  }

  receivePiece(piece: Piece): PieceReply | Promise<PieceReply> {
    let reply: PieceReply | Promise<PieceReply> = { verdict: 'refused', reason: 'the replica has stopped' };
    this.step(() => (reply = this.receiver.receive(piece)));
    return reply;
  }

  turn(outbox: Outbox): void {
    if (this.stopped) return;
    try {
      this.noticeDeposal();
      if (this.core.leaderId !== this.announced.leaderId) this.reads.hurry();
      this.reads.ask();
      for (const action of this.core.takeActions()) this.perform(action, outbox);
      this.writer.start();
      this.applier.start();
      this.reads.release();
      this.context.waits.testAll();
      this.announce();
    } catch (error) {
      void this.stop(error as Error);
    }
  }

  /** Lets the apply and the write in flight finish, and rejects everything else. */
  stop(fatalError?: Error): Promise<void> {
    if (this.stopping) return this.stopping;
    const { host, groupId, waits } = this.context;
    this.stopped = true;
    this.fatalError = fatalError;
    this.stopping = (async () => {
      const unknown = new OutcomeUnknownError(this.stoppedError().message, { cause: fatalError });
      this.reads.close(this.stoppedError());
      waits.close(unknown);
      // The work that called this may not have been added yet.
      await Promise.resolve();
      while (this.work.size > 0) await Promise.all(this.work);
      this.proposals.reject(unknown);
    })();
    if (fatalError) host.emit({ type: 'stopped', groupId, error: fatalError });
    this.announce();
    return this.stopping;
  }

  private get role(): RaftStatus['role'] {
    const { role, log, id } = this.core;
    if (this.stopped) return 'stopped';
    if (role.name === 'follower') return log.membership.voters.includes(id) ? 'follower' : 'learner';
    return role.name === 'leader' ? 'leader' : 'candidate';
  }

  private get diskFailure(): StoreWriteError | undefined {
    return this.writer.failure ?? this.applier.failure;
  }

  private currentLeader(): Leader {
    if (this.stopped) throw this.stoppedError();
    this.noticeDeposal();
    if (this.leader) return this.leader;
    throw (this.core.isSoleVoter ? this.diskFailure : undefined) ?? new NotLeaderError(this.core.leaderId);
  }

  private writableLeader(): Leader {
    const leader = this.currentLeader();
    if (leader.transfer)
      throw new NotLeaderError(leader.transfer.to, 'this replica is handing over leadership');
    if (this.diskFailure) throw this.diskFailure;
    return leader;
  }

  private step(change: () => unknown): void {
    if (this.stopped) return;
    try {
      const { commitIndex } = this.core.log;
      const { term } = this.core;
      change();
      // One message can depose this leader, replace its entries and commit the replacements.
      this.noticeDeposal(this.core.term === term ? undefined : commitIndex);
      this.context.wake();
    } catch (error) {
      void this.stop(error as Error);
    }
  }

  /** Proposals up to `commitIndex` are certain, and still get their results. */
  private noticeDeposal(commitIndex = this.core.log.commitIndex): void {
    if (this.leader === this.core.leader) return;
    if (this.leader) {
      this.proposals.reject(
        new OutcomeUnknownError('leadership was lost before the entry committed'),
        commitIndex,
      );
    }
    this.leader = this.core.leader;
  }

  private perform(action: Action, outbox: Outbox): void {
    const { leader } = this.core;
    switch (action.type) {
      case 'send': {
        outbox.add(action.to, this.context.groupId, action.message);
        return;
      }
      case 'readConfirmed': {
        this.reads.confirm(action.id, action.index);
        return;
      }
      case 'loadEntries':
        if (leader) this.spawn(this.loadEntries(leader, action));
        return;
      case 'sendSnapshot':
        if (leader) this.spawn(sendSnapshot(this.context, this.applier, leader, action.to));
    }
  }

  private async loadEntries(leader: Leader, action: Extract<Action, { type: 'loadEntries' }>): Promise<void> {
    const { core, store, host, waits, wake } = this.context;
    let entries: Entry[] = [];
    try {
      entries = await store.read(action.fromIndex, action.throughIndex, host.settings.appendBytes);
    } catch (error) {
      // The entries may rightly have been cut or replaced meanwhile.
      const isDue = core.leader === leader && action.fromIndex > core.log.base.index;
      if (error instanceof StoreWriteError) await waits.until(() => false, host.settings.retryTicks);
      else if (isDue) throw error;
    }
    if (core.leader === leader) leader.entriesLoaded(action.to, entries);
    wake();
  }

  private spawn(work: Promise<void>): void {
    const tracked = work.then(
      () => void this.work.delete(tracked),
      (error: unknown) => {
        this.work.delete(tracked);
        void this.stop(error as Error);
      },
    );
    this.work.add(tracked);
  }

  private announce(): void {
    const { core, announced: before } = this;
    const { host, groupId } = this.context;
    const isSameRole =
      before.role === this.role && before.term === core.term && before.leaderId === core.leaderId;
    const isSame =
      isSameRole && before.membership === core.log.membership && before.caughtUp === this.reads.caughtUp;
    const isSameDisk = this.stopped || (before.failure === undefined) === (this.diskFailure === undefined);
    if (isSame && isSameDisk) return;

    const { role, term, leaderId, failure } = (this.announced = this.status());
    if (!isSameRole) host.emit({ type: 'changed', groupId, role, term, leaderId });
    if (!isSameDisk) {
      host.emit(
        failure ? { type: 'diskFailing', groupId, error: failure } : { type: 'diskRecovered', groupId },
      );
    }
    if (isSame) return;
    // Outside the turn, so that a listener can neither re-enter it nor break it.
    for (const listener of this.listeners) {
      queueMicrotask(() => {
        if (this.listeners.has(listener)) listener();
      });
    }
  }

  private stoppedError(): NotLeaderError {
    const cause = this.fatalError ? `: ${this.fatalError.message}` : '';
    return new NotLeaderError(undefined, `this replica has stopped${cause}`);
  }
}

function lackOfDisks(): StoreWriteError {
  return new StoreWriteError('too few replicas have a disk that takes writes');
}
