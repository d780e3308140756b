import { PartitionDroppedError } from '@nearcast/engine';
import { type Call, type Consensus, Status, StatusError } from '@nearcast/platform';
import {
  type CollectionSpec,
  type Eventual,
  type OutboxMark,
  ShardCommand,
  type Target,
} from '@nearcast/proto/internal';
import { CorruptionError } from '@nearcast/store';
import { Courier, type Post } from '../outbox/courier';
import type { Outcome } from '../rules/batch';
import { expiredRequests } from '../rules/tidy';
import type { ShardMachine } from './shard-machine';

/** Results of requests are removed this much after their time, so that an idle shard logs few entries. */
const EXPIRY_SLACK_MS = 30_000;

/** One shard on this node: its state machine, its Raft group and, while it leads, its courier. */
export class Replica {
  private courier: Courier | undefined;
  /** Deliveries whose rows the log has not been told to remove. */
  private readonly untidied = new Map<number, OutboxMark>();
  private readonly stopLeading: () => void;

  constructor(
    readonly machine: ShardMachine,
    readonly consensus: Consensus<Outcome>,
    post: Post,
    private readonly now: () => number = Date.now,
  ) {
    this.stopLeading = consensus.whileLeading((term) => {
      const home = {
        outbox: machine.outbox,
        records: machine.records.bind(machine),
        consistently: machine.consistently.bind(machine),
        onDelivered: (mark: OutboxMark) => this.untidied.set(mark.shard, mark),
      };
      this.courier = new Courier(home, post, term);
      term.onCancel(() => (this.courier = undefined));
    });
  }

  stop(): void {
    this.stopLeading();
  }

  propose(kind: ShardCommand['kind'], call: Call): Promise<Outcome> {
    return this.consensus.propose(ShardCommand.encode({ timeMs: this.now(), kind }), call);
  }

  /** Resolves once the targets have committed the outbox up to the marks. */
  async delivered(marks: readonly OutboxMark[], call: Call): Promise<void> {
    if (marks.length === 0) return;
    if (this.courier === undefined)
      throw new StatusError(Status.UNAVAILABLE, 'its leader changed during the write');
    await this.courier.delivered(marks, call);
  }

  /** The collection that a request is about, and with `epoch`, only if this shard may be searched by it. */
  spec(target: Target, epoch?: number): CollectionSpec {
    const { specs, head } = this.machine.view;
    const spec = specs.get(target.collection);
    if (spec !== undefined && (epoch === undefined || spec.readEpochs.includes(epoch))) return spec;
    if (head.catalogRevision < target.revision) throw behindCatalog();
    const change = spec === undefined ? 'was dropped' : 'has new cells';
    throw new StatusError(Status.FAILED_PRECONDITION, `the collection ${change}`, { reason: 'stale' });
  }

  /** Resolves once this replica's state is new enough for the read. */
  catchUp(eventual: Eventual | undefined): Promise<void> {
    const { group } = this.consensus;
    const { caughtUp, role } = group.status();
    if (!caughtUp) {
      return Promise.reject(
        new StatusError(Status.UNAVAILABLE, 'its replicas are waiting for a leader, or catching up'),
      );
    }
    // A replica that has stopped falls ever further behind, so it answers nothing.
    const isFresh =
      eventual !== undefined &&
      role !== 'stopped' &&
      group.stalenessMs() <= (eventual.maxStalenessMs ?? Infinity);
    return isFresh ? Promise.resolve() : this.consensus.read();
  }

  /** Runs a read, and discards its result if the collection, the epoch or the rows went away meanwhile. */
  async read<T>(
    request: { target: Target; eventual?: Eventual | undefined; epoch?: number },
    work: (spec: CollectionSpec) => Promise<T>,
  ): Promise<T> {
    await this.catchUp(request.eventual);
    const { view } = this.machine;
    const check = (): CollectionSpec => {
      this.machine.expectView(view);
      return this.spec(request.target, request.epoch);
    };
    const spec = check();
    try {
      const result = await work(spec);
      check();
      return result;
    } catch (error) {
      if (error instanceof PartitionDroppedError) check();
      throw error instanceof CorruptionError ? this.damaged(error) : error;
    }
  }

  /** On a leader, logs the removal of delivered outbox rows and of expired request results, if there are any. */
  async tidy(call: Call): Promise<void> {
    if (!this.consensus.leads) return;
    const delivered = [...this.untidied.values()];
    if (delivered.length === 0) {
      const overdue = expiredRequests(this.machine.view.layout, this.now() - EXPIRY_SLACK_MS);
      if ((await this.machine.state.store.scan(overdue, { rows: 1 })).length === 0) return;
    }
    let outcome: Outcome;
    do outcome = await this.propose({ case: 'tidy', value: { delivered } }, call);
    while (outcome.case === 'again');
    for (const mark of delivered)
      if (this.untidied.get(mark.shard) === mark) this.untidied.delete(mark.shard);
  }

  /** Where there are other replicas, the caller tries one of them. */
  private damaged(cause: CorruptionError): StatusError {
    const isAlone = this.consensus.group.status().membership.voters.length < 2;
    const problem = `a replica of shard ${this.machine.shard} is damaged: ${cause.message}`;
    return new StatusError(isAlone ? Status.DATA_LOSS : Status.UNAVAILABLE, problem, { cause });
  }
}

export function behindCatalog(): StatusError {
  return new StatusError(Status.UNAVAILABLE, 'it has not yet heard of the latest change to the collection');
}
