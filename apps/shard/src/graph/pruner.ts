import { type Call, Status, StatusError } from '@nearcast/platform';
import type { CollectionSpec } from '@nearcast/proto/internal';
import { rangeAfter } from '@nearcast/store';
import type { Replica } from '../replica/replica';
import { RECORDS, type Scope } from '../state/layout';
import { Duty } from './duty';
import type { Homes } from './homes';
import { type Progress, PruningPass } from './pruning-pass';

/** Most parts have one page, and those that are taken side by side share their syncs. */
const PARTS_AT_ONCE = 16;
const ASK_EVERY_MS = 60_000;
const DUTY = { share: 0.05, burstMs: 2000 };
/** A step that takes longer has been waiting, and not working. */
const LONGEST_STEP_MS = 250;
/** After a failure, a pass sits out this long. */
const RETRY_PAUSE_MS = 5000;
const PASSING_TROUBLES = [Status.UNAVAILABLE, Status.FAILED_PRECONDITION];
/** A purge waits out the hand-off of a group of slots. */
const HAND_OFF = { polls: 40, pollMs: 50 };

interface Turn {
  pass: PruningPass;
  notBeforeMs: number;
  /** For spread edges: the cue that the pass answers. */
  cue: string | undefined;
}

/**
 * Decides which parts a leader looks through for edges that have lost an end. An entry that deletes points removes most
 * of their edges itself. This is for the rest: those on other shards, and those of a part that is marked as loose.
 */
export class Pruner {
  /** The passes under way, by part. Each takes one page in a round, so a long one holds up no other. */
  private turns = new Map<string, Turn>();
  /** By collection: what could have left its spread edges without an end, as last heard and as last answered. */
  private cues = new Map<number, { heard: string; answered: string | undefined }>();
  private askedAtMs = -Infinity;
  private readonly duty = new Duty(DUTY.share, DUTY.burstMs);
  private steps: Promise<unknown> = Promise.resolve();

  constructor(
    private readonly replica: Replica,
    private readonly homes: Homes,
  ) {}

  /** Resolves once no pass can go on. */
  async tend(call: Call): Promise<void> {
    while (this.replica.consensus.leads) {
      if (this.nowMs() - this.askedAtMs >= ASK_EVERY_MS) await this.askHomes(call);
      if (!(await this.round(call))) return;
    }
    this.turns.clear();
  }

  /** Leader only. Resolves once no edge is left whose end was gone before the call. */
  async finish(call: Call): Promise<void> {
    const spread = this.withSpreadEdges().map(({ id }) => id);
    for await (const scopes of this.partsToPass(spread))
      await Promise.all(scopes.map((scope) => this.wholePass(scope, call)));
    // They may have read edges before these passes removed them, and would log their names after the purge.
    await this.steps;
  }

  private async wholePass(scope: Scope, call: Call): Promise<void> {
    const pass = new PruningPass(this.replica, this.homes, scope);
    for (let polls = 0; polls < HAND_OFF.polls;) {
      const progress = await pass.step(call);
      if (progress === 'done') return;
      polls = progress === 'more' ? 0 : polls + 1;
      if (polls > 0) await call.sleep(HAND_OFF.pollMs);
    }
    throw new StatusError(Status.UNAVAILABLE, 'the ends of some edges are being moved or restored');
  }

  private async askHomes(call: Call): Promise<void> {
    this.askedAtMs = this.nowMs();
    const cues: typeof this.cues = new Map();
    for (const spec of this.withSpreadEdges()) {
      const checksum = this.replica.machine.view.tallies.get(spec.id)?.records.checksum ?? 0;
      const heard = await this.homes
        .cue(spec, checksum, call)
        .catch((error: unknown) => passOver(error, call));
      const last = this.cues.get(spec.id);
      if (heard !== undefined) cues.set(spec.id, { heard, answered: last?.answered });
      else if (last !== undefined) cues.set(spec.id, last);
    }
    this.cues = cues;
  }

  /** Returns whether a pass has more to do at once. */
  private async round(call: Call): Promise<boolean> {
    const cued = [...this.cues].filter(([, { heard, answered }]) => heard !== answered).map(([id]) => id);
    const unfinished: typeof this.turns = new Map();
    let hasMore = false;
    for await (const scopes of this.partsToPass(cued)) {
      if (!this.replica.consensus.leads) break;
      const startMs = this.nowMs();
      const steps = scopes.map((scope) => this.takeTurn(scope, unfinished, call));
      this.steps = Promise.allSettled(steps);
      if ((await Promise.all(steps)).includes('more')) hasMore = true;
      const restMs = this.duty.restAfter(Math.min(this.nowMs() - startMs, LONGEST_STEP_MS), this.nowMs());
      if (restMs > 0) await call.sleep(restMs);
    }
    this.turns = unfinished;
    return hasMore;
  }

  private async takeTurn(scope: Scope, unfinished: Map<string, Turn>, call: Call): Promise<Progress> {
    const name = `${scope.collection} ${scope.part}`;
    const cues = scope.part === RECORDS ? this.cues.get(scope.collection) : undefined;
    const turn = this.turns.get(name) ?? {
      pass: new PruningPass(this.replica, this.homes, scope),
      notBeforeMs: -Infinity,
      cue: cues?.heard,
    };
    const isResting = this.nowMs() < turn.notBeforeMs;
    const progress = isResting
      ? 'unsure'
      : await turn.pass.step(call).catch((error: unknown) => passOver(error, call));
    if (progress === undefined) turn.notBeforeMs = this.nowMs() + RETRY_PAUSE_MS;
    if (progress !== 'done') unfinished.set(name, turn);
    else if (cues !== undefined) cues.answered = turn.cue;
    return progress ?? 'unsure';
  }

  /** The spread parts of some collections and the marked parts, each once, in groups. */
  private async *partsToPass(spread: readonly number[]): AsyncIterable<Scope[]> {
    const { view, state } = this.replica.machine;
    const { loose } = view.layout;
    // The points of a collection that is being restored may come after their edges.
    const isHidden = (collection: number): boolean => view.specs.get(collection)?.hidden === true;
    for (const collection of spread) yield [{ collection, part: RECORDS }];
    for (let range = loose.range(); ;) {
      const marks = await state.store.scan(range, { rows: PARTS_AT_ONCE });
      if (marks.length === 0) return;
      const parts = marks.map(({ key }) => loose.partsOf(key) as [number, number]);
      const [last] = parts.at(-1)!;
      range = isHidden(last) ? { ...range, gte: loose.range(last).lt } : rangeAfter(range, marks.at(-1)!.key);
      yield parts
        .filter(([id, part]) => !isHidden(id) && !(part === RECORDS && spread.includes(id)))
        .map(([collection, part]) => ({ collection, part }));
    }
  }

  private withSpreadEdges(): CollectionSpec[] {
    const { specs, tallies } = this.replica.machine.view;
    return [...specs.values()].filter(({ id, hidden }) => !hidden && tallies.get(id)?.records.edges);
  }

  private nowMs(): number {
    return this.replica.machine.clock.node.monotonicMs();
  }
}

/** A shard that is down, or a collection that has just been dropped, must not stop the work on other parts. */
function passOver(error: unknown, call: Call): undefined {
  call.throwIfDone();
  if (error instanceof StatusError && PASSING_TROUBLES.includes(error.code)) return undefined;
  throw error;
}
