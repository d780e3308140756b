import { NotLeaderError } from '../errors';
import { randomId, type ReplicaContext } from './context';
import { type Deferred, deferred } from './deferred';

/** The reads of one turn. */
interface Batch {
  id: number;
  askedAtMs: number;
  askedAtTick: number;
  /** What must be applied first, once a leader has said. */
  index: number | undefined;
  callers: Deferred<void> | undefined;
}

/**
 * Batches reads into ReadIndex requests. One more goes out with each heartbeat, for nobody: it repeats lost
 * requests, and its answer bounds staleness by this node's own clock, however long messages were delayed.
 */
export class Reads {
  caughtUp = false;
  /** In rising order of id, the confirmed ones first. */
  private batches: Batch[] = [];
  private nextCallers: Deferred<void> | undefined;
  private due = true;
  /** Ids start at random, so that an answer to a request from before a restart confirms nothing. */
  private readonly firstId: number;
  private nextId: number;
  private ticks = 0;
  private currentAtMs = -Infinity;
  private firstConfirmedIndex = Infinity;

  constructor(private readonly context: ReplicaContext) {
    this.firstId = this.nextId = randomId(context.host);
  }

  read(): Promise<void> {
    if (this.context.core.isCurrentAlone) return Promise.resolve();
    this.context.wake();
    return (this.nextCallers ??= deferred()).promise;
  }

  stalenessMs(): number {
    return this.context.core.isCurrentAlone ? 0 : this.context.host.clock.nowMs() - this.currentAtMs;
  }

  tick(heartbeat: boolean): void {
    this.ticks++;
    this.due ||= heartbeat;
    const { core, host } = this.context;
    const { readTimeoutTicks, catchUpTimeoutTicks } = host.settings;
    const isStuck = core.logFailing || core.machineFailing;
    this.batches = this.batches.filter(({ askedAtTick, index, callers }) => {
      const ageTicks = this.ticks - askedAtTick;
      if (index === undefined) {
        if (ageTicks < readTimeoutTicks) return true;
        callers?.reject(new NotLeaderError(undefined, 'no leader confirmed the read in time'));
      } else {
        if (index <= core.appliedIndex || (ageTicks < catchUpTimeoutTicks && !isStuck)) return true;
        const reason = `this replica is behind${isStuck ? ', and its disk refuses writes' : ''}`;
        callers?.reject(new NotLeaderError(core.leader ? undefined : core.leaderId, reason));
      }
      return false;
    });
  }

  /** Asks again at once, as when the leader has changed. */
  hurry(): void {
    this.due = true;
  }

  ask(): void {
    const callers = this.nextCallers;
    if (!this.due && !callers) return;
    this.due = false;
    this.nextCallers = undefined;
    const { core, host } = this.context;
    const id = this.nextId++;
    this.batches.push({
      id,
      askedAtMs: host.clock.nowMs(),
      askedAtTick: this.ticks,
      index: undefined,
      callers,
    });
    const isAwaited = (batch: Batch): boolean => batch.index === undefined && batch.callers !== undefined;
    core.read(id, this.firstConfirmedIndex === Infinity || this.batches.some(isAwaited));
  }

  confirm(id: number, index: number): void {
    if (id < this.firstId || id >= this.nextId) return;
    this.firstConfirmedIndex = Math.min(this.firstConfirmedIndex, index);
    for (const batch of this.batches) if (batch.id <= id) batch.index ??= index;
  }

  /** Resolves the reads whose index is applied. */
  release(): void {
    const { appliedIndex, isCurrentAlone } = this.context.core;
    this.caughtUp ||= isCurrentAlone || appliedIndex >= this.firstConfirmedIndex;
    while (this.batches[0] && (isCurrentAlone || (this.batches[0].index ?? Infinity) <= appliedIndex)) {
      const { askedAtMs, callers } = this.batches.shift()!;
      this.currentAtMs = askedAtMs;
      callers?.resolve();
    }
  }

  close(error: Error): void {
    this.nextCallers?.reject(error);
    for (const { callers } of this.batches.splice(0)) callers?.reject(error);
  }
}
