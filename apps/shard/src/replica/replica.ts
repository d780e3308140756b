import { FilterError, PartitionDroppedError, ResultTooLargeError, TextError } from '@nearcast/engine';
import { type Call, type Consensus, Status, StatusError } from '@nearcast/platform';
import {
  type CollectionSpec,
  type Eventual,
  type OutboxMark,
  ShardCommand,
  type Target,
} from '@nearcast/proto/internal';
import { CorruptionError, type Reader, SnapshotLostError } from '@nearcast/store';
import { withPriority } from '@nearcast/turns';
import { Barrier } from '../backups/barrier';
import { Courier, type Post } from '../outbox/courier';
import type { Outcome } from '../rules/batch';
import { oldRequests } from '../rules/tidy';
import { earliest } from '../state/expiry';
import { type Part, SPREAD, spreadPart, tenantKey } from '../state/layout';
import { tendDeparture } from './departures';
import { type Claim, type Claimant, claimOf } from './ownership';
import type { ShardMachine } from './shard-machine';
import { QueryCounter } from './slot-load';
import { Timekeeper, type TimeSource } from './timekeeper';
import { WriteHolds } from './write-holds';

/** Results of requests are removed this much after their time, so that an idle shard logs few entries. */
const REQUEST_SLACK_MS = 30_000;

/** A replica's way to other nodes. */
export type Peers = Post & Omit<TimeSource, 'propose'>;

export interface ReadRequest extends Claimant {
  eventual?: Eventual | undefined;
  queries?: readonly unknown[];
}

/** One shard on this node: its state machine, its Raft group and, while it leads, its courier. */
export class Replica {
  readonly time: Timekeeper;
  readonly holds = new WriteHolds();
  readonly queries: QueryCounter;
  readonly pause: Peers['pause'];
  readonly barrier = new Barrier();
  private courier: Courier | undefined;
  /** Deliveries whose rows the log has not been told to remove. */
  private readonly untidied = new Map<number, OutboxMark>();
  private readonly stopLeading: () => void;

  constructor(
    readonly machine: ShardMachine,
    readonly consensus: Consensus<Outcome>,
    peers: Peers,
  ) {
    this.queries = new QueryCounter(machine.clock.node);
    this.pause = (ms) => peers.pause(ms);
    this.time = new Timekeeper(machine, consensus, {
      propose: (kind, call) => this.propose(kind, call),
      askLeader: (logged, call) => peers.askLeader(logged, call),
      askReplicas: () => peers.askReplicas(),
    });
    this.stopLeading = consensus.whileLeading((term) => {
      const home = {
        outbox: machine.outbox,
        clock: machine.clock,
        rows: machine,
        consistently: <T>(read: () => Promise<T>) =>
          this.time.checkGuess().then(() => machine.consistently(read)),
        onDelivered: (mark: OutboxMark) => this.untidied.set(mark.shard, mark),
      };
      this.courier = new Courier(home, peers, term);
      term.onCancel(() => (this.courier = undefined));
    });
  }

  stop(): void {
    this.stopLeading();
  }

  async propose(kind: ShardCommand['kind'], call: Call): Promise<Outcome> {
    const { clock } = this.machine;
    if (clock.isGuess) await this.time.checkGuess();
    const outcome = await this.barrier.admit(kind, call, () =>
      this.consensus.propose(ShardCommand.encode({ timeMs: clock.nowMs(), kind }), call),
    );
    clock.confirm();
    return outcome;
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
    // Until this shard hears that a restored collection has its name, other routers may still use the old one here.
    if (spec?.hidden && spec.revision < target.revision) throw behindCatalog();
    const isAnyEpoch = epoch === undefined || target.tenant !== SPREAD;
    if (spec !== undefined && (isAnyEpoch || spec.readEpochs.includes(epoch))) return spec;
    if (head.catalogRevision < target.revision) throw behindCatalog();
    throw staleCatalog(spec === undefined ? 'was dropped' : 'has new cells');
  }

  /** Resolves once this replica's state is new enough for the read. Returns whether it took no leader's word. */
  async catchUp(eventual: Eventual | undefined): Promise<boolean> {
    const { group } = this.consensus;
    const { caughtUp, role } = group.status();
    if (!caughtUp)
      throw new StatusError(Status.UNAVAILABLE, 'its replicas are waiting for a leader, or catching up');
    // A replica that has stopped falls ever further behind, so it answers nothing.
    const isFresh =
      eventual !== undefined &&
      role !== 'stopped' &&
      group.stalenessMs() <= (eventual.maxStalenessMs ?? Infinity);
    if (!isFresh) await this.consensus.read();
    return isFresh;
  }

  /**
   * Runs a read once the tenant's expired points are hidden, and discards its result if the collection, the epoch, the
   * slots or the rows went away meanwhile.
   */
  async read<T>(request: ReadRequest, call: Call, work: (spec: CollectionSpec) => Promise<T>): Promise<T> {
    const { target, epoch } = request;
    const { ownership } = this.machine;
    const isEventual = await this.catchUp(request.eventual);
    const claim = claimOf(request, this.spec(target, epoch));
    // It may be this replica that is behind, and not the caller.
    if (isEventual && !ownership.holds(claim)) await this.consensus.read();
    const { view } = this.machine;
    const since = ownership.moment;
    const check = (): CollectionSpec => {
      this.machine.expectView(view);
      const spec = this.spec(target, epoch);
      ownership.expect(claim, since);
      return spec;
    };
    this.queries.count(claim, request.queries?.length);
    try {
      if (view.expiring.has(target.collection))
        await this.time.prepareRead(await this.nextExpiry(target), isEventual, call);
      const result = await work(check());
      check();
      return result;
    } catch (error) {
      if (error instanceof PartitionDroppedError) {
        check();
        // The node is stopping, or a snapshot was begun and broken off. Another attempt can succeed.
        throw new StatusError(Status.UNAVAILABLE, error.message, { cause: error });
      }
      if (error instanceof FilterError) {
        // The router has checked the filter, perhaps against fields that this shard has yet to hear of.
        if (check().revision < target.revision) throw behindCatalog();
        throw new StatusError(Status.INVALID_ARGUMENT, error.message);
      }
      if (error instanceof TextError) throw new StatusError(Status.INVALID_ARGUMENT, `text ${error.message}`);
      if (error instanceof ResultTooLargeError)
        throw new StatusError(Status.RESOURCE_EXHAUSTED, error.message);
      if (error instanceof CorruptionError) throw this.damaged(error);
      call.throwIfDone();
      throw error;
    }
  }

  /** Resolves when a write may be logged, and refuses one for slots that are elsewhere without logging it. */
  async admit(claim: Claim, call: Call): Promise<void> {
    const { ownership } = this.machine;
    await this.holds.slotsReleased(claim, call);
    if (ownership.holds(claim)) return;
    await this.consensus.read();
    ownership.expect(claim);
  }

  /**
   * Within `read`: runs `work` on a tenant's records. For a whole tenant it is atomic with the tenant's batches, may
   * run again, and gives undefined if the tenant has no points.
   */
  inTenant<T>(target: Target, work: (part: Part) => Promise<T>): Promise<T | undefined> {
    const { collection, tenant } = target;
    if (tenant === SPREAD) return work(spreadPart(collection));
    const { gate, view } = this.machine;
    const read = (): Promise<T | undefined> =>
      withPriority(async () => {
        const { part } = await view.tenants.get({ collection, tenant });
        return part === 0 ? undefined : work({ collection, part, tenant });
      });
    return gate.read(tenantKey(collection, tenant), read, () =>
      this.consensus.leads ? this.holds.take(target) : undefined,
    );
  }

  /** Within `read`: runs `work` on the rows of one instant. */
  async inSnapshot<T>(work: (reader: Reader) => Promise<T>): Promise<T> {
    const snapshot = await this.machine.state.store.snapshot();
    try {
      return await work(snapshot);
    } catch (error) {
      if (!(error instanceof SnapshotLostError)) throw error;
      throw new StatusError(Status.UNAVAILABLE, 'its disk was reopened during the read', { cause: error });
    } finally {
      await snapshot.close();
    }
  }

  /** On a leader, sees to a slot move, and logs the removal of delivered outbox rows and of old request results. */
  async tidy(call: Call): Promise<void> {
    if (!this.consensus.leads) return;
    await tendDeparture(this, call);
    const { view, clock, state } = this.machine;
    const delivered = [...this.untidied.values()];
    if (delivered.length === 0) {
      const overdue = oldRequests(view, clock.nowMs() - REQUEST_SLACK_MS);
      if ((await state.store.scan(overdue, { rows: 1 })).length === 0) return;
    }
    let outcome: Outcome;
    do outcome = await this.propose({ case: 'tidy', value: { delivered } }, call);
    while (outcome.case === 'again');
    for (const mark of delivered)
      if (this.untidied.get(mark.shard) === mark) this.untidied.delete(mark.shard);
  }

  /** Leader only. Resolves once every point that has expired is deleted, and every outbox row so far is removed. */
  async settle(call: Call): Promise<void> {
    this.consensus.expectLeader();
    await this.consensus.read();
    for (let isReclaimed = false; !isReclaimed;) {
      await tendDeparture(this, call);
      isReclaimed = await this.time.reclaim(call);
      await this.delivered(this.machine.outbox.allMarks(), call);
    }
    this.consensus.expectLeader();
    await this.tidy(call);
  }

  private async nextExpiry(target: Target): Promise<number> {
    const { tallies, tenants } = this.machine.view;
    if (target.tenant !== SPREAD) return (await tenants.get(target)).totals.nextExpiryMs;
    const { records, guests } = tallies.get(target.collection)!;
    return earliest(records.nextExpiryMs, guests.nextExpiryMs);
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

/** Has the router refresh its catalogue and ask again. */
export function staleCatalog(change: string): StatusError {
  return new StatusError(Status.FAILED_PRECONDITION, `the collection ${change}`, { reason: 'stale' });
}
