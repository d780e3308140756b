import { SlotSet } from '@nearcast/placement';
import { type Api, type Call, messageOf, Status, StatusError } from '@nearcast/platform';
import {
  type JobStatus,
  ShardControlService,
  type SlotMove,
  type SlotMoveCommand,
  SlotService,
} from '@nearcast/proto/internal';
import type { Term } from '../leader/term';
import { catalogSince } from '../state/cluster-state';
import { firstSlotsOf } from './first-slots';

/** A page fits one delivery, so the copies of clients' writes wait behind little. At a low rate it is smaller. */
const MOST_PAGE_BYTES = 2 * 1024 * 1024;
const PAGES_A_SECOND = 10;
/** 1,024 small records, or 256 tenants. */
const STEP_BYTES = 4 * 1024 * 1024;
const RETRY_PAUSE_MS = 200;
/** For one call, so that a shard which is down keeps a barrier from its turn only briefly. */
const PATIENCE_MS = 2000;
const CALL_TIMEOUT_MS = 30_000;
/** A move outlasts an election or a restart, but does not hold up cell moves and restores for longer. */
const ROLL_BACK_AFTER_MS = 30_000;
/** Reads that ask all homes must fit between two hand-offs, so this many times their length passes in between. */
const REST_FACTOR = 2;

interface Attempt {
  move: number;
  isPrepared: boolean;
  progress: Pick<JobStatus, 'done' | 'total' | 'unit'>;
  failure: { problem: string; sinceMs: number } | undefined;
}

/** Takes the logged slot move through its steps. The shards keep its state, and each call only has them go on. */
export class SlotMover {
  private attempt: Attempt | undefined;

  constructor(private readonly term: Term) {
    term.keep('moving slots', 0, async () => {
      await term.machine.changes.until(() => this.isBusy, term.lifetime);
      await this.tryToAdvance(term.state.slotMove!);
    });
  }

  get isBusy(): boolean {
    return this.term.state.slotMove !== undefined;
  }

  /** Resolves once the move is logged, or with false if it may not start now. */
  async start({ from, to, slots }: { from: number; to: number; slots: Iterable<number> }): Promise<boolean> {
    if (this.isBusy) return false;
    const transfer = { move: 0, shard: to, slots: SlotSet.of(slots) };
    await this.log(0, { case: 'start', value: { from, transfer, step: 'copying' } });
    return this.term.state.slotMove !== undefined;
  }

  jobs(): JobStatus[] {
    const { slotMove } = this.term.state;
    if (slotMove === undefined) return [];
    const { from, transfer, step } = slotMove;
    const { progress, failure } = this.attemptAt(transfer.move);
    const subject = `shard ${from} to shard ${transfer.shard}`;
    return [{ kind: 'move-slots', subject, step, error: failure?.problem ?? '', ...progress }];
  }

  private attemptAt(move: number): Attempt {
    if (this.attempt?.move !== move)
      this.attempt = {
        move,
        isPrepared: false,
        progress: { done: 0, total: 0, unit: '' },
        failure: undefined,
      };
    return this.attempt;
  }

  private async tryToAdvance(slotMove: SlotMove): Promise<void> {
    const { lifetime, options } = this.term;
    const attempt = this.attemptAt(slotMove.transfer.move);
    try {
      if (slotMove.step === 'copying') await this.copy(slotMove, attempt);
      else if (slotMove.step === 'handing_over') await this.handOver(slotMove, attempt);
      else await this.finish(slotMove);
      attempt.failure = undefined;
    } catch (error) {
      const sinceMs = attempt.failure?.sinceMs ?? performance.now();
      attempt.failure = { problem: messageOf(error), sinceMs };
      const isHopeless = performance.now() - sinceMs >= Math.min(ROLL_BACK_AFTER_MS, options.deadNodeAfterMs);
      if (isHopeless && slotMove.step !== 'rolling_back')
        await this.log(attempt.move, { case: 'advance', value: 'rolling_back' });
      await lifetime.sleep(RETRY_PAUSE_MS);
      throw error;
    }
  }

  private async copy({ from, transfer }: SlotMove, attempt: Attempt): Promise<void> {
    const { term } = this;
    if (!attempt.isPrepared) {
      term.logger.info({ from, to: transfer.shard, step: 'copying' }, 'moving slots');
      for (const shard of [from, transfer.shard]) await this.prepare(shard);
      attempt.isPrepared = true;
    }
    const pageBytes = Math.min(
      MOST_PAGE_BYTES,
      Math.ceil(term.options.rebalanceBytesPerSecond / PAGES_A_SECOND),
    );
    const request = { address: term.address(from), transfer, pageBytes };
    const { more, bytes, passedPoints, totalPoints } = await this.ask(from, (api, call) =>
      api.copySlots(request, call),
    );
    attempt.progress = { done: passedPoints, total: totalPoints, unit: 'points' };
    await term.throttle(bytes);
    if (more) return;
    await this.log(transfer.move, { case: 'advance', value: 'handing_over' });
    term.logger.info({ from, to: transfer.shard, step: 'handing_over' }, 'moving slots');
  }

  /**
   * A shard that has had no catalogue yet has not been told its slots either.
   * Returns the revision of the shard's catalogue.
   */
  private async prepare(shard: number): Promise<number> {
    const { term } = this;
    const { state } = term;
    const update = catalogSince(state, state.catalogRevision);
    const request = {
      address: term.address(shard),
      update,
      maps: [],
      firstSlots: firstSlotsOf(state.topology, shard),
    };
    const route = { service: ShardControlService, shard, to: 'leader', lane: 'query' } as const;
    const { revision } = await term.ask({ ...route, patienceMs: PATIENCE_MS }, (api, call) =>
      api.configure(request, call),
    );
    return revision;
  }

  /**
   * A hand-off cannot be undone, and its slots are nobody's until the target takes them, for which it needs the
   * source's catalogue. A source with nothing in its outbox would not notice that the target is down or behind.
   */
  private async expectReady(target: number): Promise<void> {
    const { catalogRevision } = this.term.state;
    if ((await this.prepare(target)) >= catalogRevision) return;
    throw new StatusError(Status.UNAVAILABLE, `shard ${target} has not yet heard of the latest collections`);
  }

  private async handOver(slotMove: SlotMove, attempt: Attempt): Promise<void> {
    const { term } = this;
    const { from, transfer } = slotMove;
    const request = { address: term.address(from), move: transfer.move, stepBytes: STEP_BYTES };
    let startMs = 0;
    const { slotsLeft } = await term.cut.hold(async () => {
      await this.expectReady(transfer.shard);
      startMs = performance.now();
      return this.ask(from, (api, call) => api.handOverSlots(request, call));
    });
    const total = new SlotSet(transfer.slots.bounds).size;
    attempt.progress = { done: total - slotsLeft, total, unit: 'slots' };
    if (slotsLeft === 0) await this.finish(slotMove);
    else await term.lifetime.sleep(REST_FACTOR * Math.min(performance.now() - startMs, PATIENCE_MS));
  }

  /** The source says what has moved. It may have ended the move itself, and kept some slots. */
  private async finish({ from, transfer }: SlotMove): Promise<void> {
    const { term } = this;
    const request = { address: term.address(from), move: transfer.move };
    const { moved } = await this.ask(from, (api, call) => api.endSlotMove(request, call));
    await this.log(transfer.move, { case: 'finish', value: moved });
    const [slots, wanted] = [moved, transfer.slots].map(({ bounds }) => new SlotSet(bounds).size) as [
      number,
      number,
    ];
    const outcome = slots === wanted ? 'slots have moved' : 'a slot move was rolled back';
    term.logger.info({ from, to: transfer.shard, moved: slots, kept: wanted - slots }, outcome);
  }

  private ask<T>(
    shard: number,
    action: (api: Api<typeof SlotService>, call: Call) => Promise<T>,
  ): Promise<T> {
    const route = {
      service: SlotService,
      shard,
      to: 'leader',
      lane: 'query',
      patienceMs: PATIENCE_MS,
    } as const;
    return this.term.ask(route, (api, term) => term.within(CALL_TIMEOUT_MS, (call) => action(api, call)));
  }

  private async log(move: number, kind: SlotMoveCommand['kind']): Promise<void> {
    await this.term.propose({ case: 'slotMove', value: { move, kind } });
  }
}
