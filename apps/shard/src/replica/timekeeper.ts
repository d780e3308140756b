import { type Call, type Consensus, Status, StatusError } from '@nearcast/platform';
import type {
  GetEstimateResponse,
  GetTimeRequest,
  GetTimeResponse,
  ShardCommand,
} from '@nearcast/proto/internal';
import type { Outcome } from '../rules/batch';
import { isDue } from '../state/expiry';
import type { ShardMachine } from './shard-machine';

/**
 * While points are to expire, a leader logs the time this often, which bounds what a restart with a wall clock that
 * was set back can add to their lives. A follower asks for the time as often, which bounds the drift of its estimate.
 */
const INTERVAL_MS = 5000;
/** Clients' writes need room in the outbox too. */
const MOST_OUTBOX_ROWS = 50_000;

export interface TimeSource {
  propose(kind: ShardCommand['kind'], call: Call): Promise<Outcome>;
  /** Calls GetTime on the shard's leader. */
  askLeader(logged: boolean, call: Call): Promise<number>;
  /** Calls GetEstimate on the other voters, and soon returns the answers that have come. It never rejects. */
  askReplicas(): Promise<GetEstimateResponse[]>;
}

/** A leader's last word on the time. */
interface Answer {
  term: number;
  /** On this node's monotonic clock. */
  receivedAtMs: number;
  roundTripMs: number;
}

/**
 * Keeps a replica's logged time close to its estimate whenever that matters. Reads hide points by the logged time,
 * which every later leader inherits, so a point that one read has hidden is hidden from all that follow.
 */
export class Timekeeper {
  private tick: Promise<Outcome> | undefined;
  private poll: { term: number; done: Promise<void> } | undefined;
  private answer: Answer | undefined;

  constructor(
    private readonly machine: ShardMachine,
    private readonly consensus: Consensus<Outcome>,
    private readonly source: TimeSource,
  ) {}

  /** Before a read of points that expire at `expiryMs` or later: resolves once those whose time is up are hidden. */
  async prepareRead(expiryMs: number, isEventual: boolean, call: Call): Promise<void> {
    const { consensus } = this;
    const { clock } = this.machine;
    if (expiryMs === 0) return;
    if (isEventual && !clock.isGuess) {
      if (isDue(expiryMs, clock.nowMs())) clock.hideUnlogged();
    } else if (consensus.leads) {
      if (!clock.isGuess && !isDue(expiryMs, clock.nowMs())) return;
      await this.logTime(call).catch((error: unknown) => {
        // Reads go on when the log takes no entries, because the disk is full or writes are piling up.
        const isFull = error instanceof StatusError && error.code === Status.RESOURCE_EXHAUSTED;
        if (!isFull) throw error;
        clock.hideUnlogged();
      });
    } else {
      const { roundTripMs } = this.answerOfTerm() ?? (await this.ask(false, call));
      // The leader's estimate is ahead of this one by at most the time that its answer took.
      if (!isDue(expiryMs, clock.nowMs() + roundTripMs)) return;
      await this.ask(true, call);
      await consensus.read();
    }
  }

  async getTime({ logged }: Pick<GetTimeRequest, 'logged'>, call: Call): Promise<GetTimeResponse> {
    const { clock } = this.machine;
    this.consensus.expectLeader();
    // Either shows that this replica still leads.
    await (logged || clock.isGuess ? this.logTime(call) : this.consensus.read());
    this.consensus.expectLeader();
    return { timeMs: clock.nowMs() };
  }

  getEstimate(): GetEstimateResponse {
    const { clock } = this.machine;
    return { timeMs: clock.nowMs(), guess: clock.isGuess };
  }

  /** Before a leader acts on its estimate: if that is a guess, it is compared with the others', once a term. */
  async checkGuess(): Promise<void> {
    const { clock } = this.machine;
    if (!clock.isGuess) return;
    this.consensus.expectLeader();
    const { term } = this.consensus.group.status();
    if (this.poll?.term !== term)
      this.poll = { term, done: this.source.askReplicas().then((others) => clock.reconsider(others)) };
    await this.poll.done;
  }

  /** Called at short intervals. */
  async keepUp(call: Call): Promise<void> {
    const { machine, consensus } = this;
    const { clock, view } = machine;
    const isNeeded = view.expiring.size > 0;
    if (consensus.leads) {
      await this.reclaim(call);
      if (isNeeded && clock.nowMs() - machine.view.head.timeMs >= INTERVAL_MS) await this.logTime(call);
    } else if (consensus.group.status().leaderId !== undefined) {
      const ageMs = clock.node.monotonicMs() - (this.answerOfTerm()?.receivedAtMs ?? -Infinity);
      if (clock.isGuess || (isNeeded && ageMs >= INTERVAL_MS)) await this.ask(false, call);
    }
    if (isNeeded) await machine.saveClock();
  }

  /**
   * Logs the deletion of the points that had expired when it was called, a step for each collection in turn. Returns
   * whether that is done: spread records are left while the outbox is crowded.
   */
  async reclaim(call: Call): Promise<boolean> {
    const { machine } = this;
    const endMs = machine.clock.nowMs();
    const isBehind = (collection: number): boolean =>
      isDue(machine.view.expiring.get(collection) ?? 0, endMs);
    const waiting = new Set([...machine.view.expiring.keys()].filter(isBehind));
    let isComplete = true;
    for (const collection of waiting) {
      waiting.delete(collection);
      const spread = machine.outbox.size < MOST_OUTBOX_ROWS;
      const outcome = await this.source.propose({ case: 'reclaim', value: { collection, spread } }, call);
      if (!isBehind(collection)) continue;
      if (outcome.case === 'again') waiting.add(collection);
      else isComplete = false;
    }
    return isComplete;
  }

  /** Resolves once the log has reached the estimate of this moment. Calls that come together share an entry. */
  private async logTime(call: Call): Promise<void> {
    const { machine } = this;
    const { clock } = machine;
    const wantedMs = clock.nowMs();
    while (clock.isGuess || machine.view.head.timeMs < wantedMs) {
      if (this.tick === undefined) {
        this.tick = this.source
          .propose({ case: 'tick', value: {} }, call)
          .finally(() => (this.tick = undefined));
        await this.tick;
        return;
      }
      // Its failure may be only that its caller has left.
      await call.race(this.tick.catch(() => undefined));
    }
  }

  private answerOfTerm(): Answer | undefined {
    return this.answer?.term === this.consensus.group.status().term ? this.answer : undefined;
  }

  private async ask(logged: boolean, call: Call): Promise<Answer> {
    const { clock } = this.machine;
    const { term } = this.consensus.group.status();
    const startMs = clock.node.monotonicMs();
    const leaderMs = await this.source.askLeader(logged, call);
    const receivedAtMs = clock.node.monotonicMs();
    const answer = { term, receivedAtMs, roundTripMs: Math.ceil(receivedAtMs - startMs) + 1 };
    // An answer from an earlier leader could undo what this replica has since learned, or logged itself.
    if (this.consensus.group.status().term !== term || this.consensus.leads)
      return { ...answer, roundTripMs: Infinity };
    clock.adopt(leaderMs, answer.roundTripMs);
    return (this.answer = answer);
  }
}
