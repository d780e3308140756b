import { DEFAULT_PATIENCE_MS, messageOf } from '@nearcast/platform';
import {
  type BeginMove,
  type CollectionRecord,
  type CollectionSpec,
  type MoveStep,
  ShardControlService,
} from '@nearcast/proto/internal';
import type { CatalogSync } from '../leader/catalog-sync';
import type { Term } from '../leader/term';
import { mayMoveCells, newestEpoch } from '../state/move-rules';

const PASS_STEPS: readonly MoveStep[] = ['copying', 'retiring', 'undoing'];

interface Cursor {
  /** Undefined after the last page. */
  after: string | undefined;
  passed: number;
  records: number;
}

/** One step of one move. The next leader starts it over, and its pass skips the records that are placed. */
interface Attempt {
  epoch: number;
  step: MoveStep;
  cursors: Map<number, Cursor>;
  /** Since when it has failed without getting further. */
  stuck: { sinceMs: number; done: number } | undefined;
}

/** Takes collections through copy, flip, retire. Each step is safe to repeat after a crash. */
export class CellMover {
  private readonly attempts = new Map<number, Attempt>();

  constructor(
    private readonly term: Term,
    private readonly catalogSync: CatalogSync,
  ) {}

  /** The records that the collection's pass has looked at; zeros between passes. */
  progressOf(collection: number): { done: number; total: number } {
    let [done, total] = [0, 0];
    for (const { after, passed, records } of this.attempts.get(collection)?.cursors.values() ?? []) {
      done += passed;
      total += after === undefined ? passed : Math.max(passed, records);
    }
    return { done, total };
  }

  /** Resolves once no slots are moving. */
  whenFree(): Promise<void> {
    const { term } = this;
    return term.machine.changes.until(() => mayMoveCells(term.state), term.lifetime);
  }

  /** Logs the start of a move, unless `isWanted` has turned false by the time that slots are at rest. */
  async begin(value: BeginMove, isWanted: () => boolean): Promise<void> {
    const { term } = this;
    do {
      await this.whenFree();
      if (!isWanted()) return;
      await term.propose({ case: 'beginMove', value });
    } while (!mayMoveCells(term.state));
  }

  /** Resolves once the collection is at rest, on its new map or back on its old one. */
  async finish(collection: number): Promise<void> {
    const { term } = this;
    for (const id of this.attempts.keys()) if (!term.state.collections.has(id)) this.attempts.delete(id);
    for (;;) {
      const record = term.state.collections.get(collection);
      if (record?.step === undefined) return;
      const { spec, step } = record;
      const attempt = this.attemptAt(record, step);
      let givenUp = false;
      try {
        await this.catalogSync.reachedByAll(spec.revision, term.lifetime);
        if (PASS_STEPS.includes(step)) await term.onEveryShard((shard) => this.pass(spec, shard, attempt));
      } catch (error) {
        givenUp = step === 'copying' && this.isHopeless(collection, attempt);
        if (!givenUp) throw error;
        term.logger.warn({ collection: spec.name, reason: messageOf(error) }, 'undoing a move of cells');
      }
      const value = { collection, epoch: attempt.epoch, finished: step, givenUp };
      await term.propose({ case: 'advanceMove', value });
      this.attempts.delete(collection);
      if (step === 'retiring') term.logger.info({ collection: spec.name }, 'cells have moved');
      // Shards put off rebuilding their indexes until they hear that the move is over.
      if (step === 'retiring' || step === 'undoing')
        await this.catalogSync.reachedByLiveShards(term.state.catalogRevision, term.lifetime);
    }
  }

  private attemptAt(record: CollectionRecord, step: MoveStep): Attempt {
    const { id, name } = record.spec;
    const epoch = newestEpoch(record);
    const known = this.attempts.get(id);
    if (known?.epoch === epoch && known.step === step) return known;
    this.term.logger.info({ collection: name, step }, 'moving cells');
    const attempt: Attempt = { epoch, step, cursors: new Map(), stuck: undefined };
    this.attempts.set(id, attempt);
    return attempt;
  }

  /** While a target is down, every write into its new cells fails. So copying is not waited for without end. */
  private isHopeless(collection: number, attempt: Attempt): boolean {
    const { done } = this.progressOf(collection);
    if (attempt.stuck?.done !== done) attempt.stuck = { sinceMs: performance.now(), done };
    return performance.now() - attempt.stuck.sinceMs >= this.term.options.deadNodeAfterMs;
  }

  private async pass(spec: CollectionSpec, shard: number, { cursors }: Attempt): Promise<void> {
    const { term } = this;
    const { rebalanceBytesPerSecond, deadNodeAfterMs } = term.options;
    const cursor = cursors.get(shard) ?? { after: '', passed: 0, records: 0 };
    cursors.set(shard, cursor);
    // All homes together then run at most a second ahead of the rate.
    const pageBytes = Math.min(Math.ceil(rebalanceBytesPerSecond / term.shardIds.length), 2 ** 30);
    const patienceMs = Math.min(DEFAULT_PATIENCE_MS, deadNodeAfterMs);
    while (cursor.after !== undefined) {
      const request = { target: term.target(spec, shard), after: cursor.after, pageBytes };
      const page = await term.ask(
        { service: ShardControlService, shard, to: 'leader', lane: 'query', patienceMs },
        (api, call) => api.place(request, call),
      );
      cursor.after = page.next === '' ? undefined : page.next;
      cursor.passed += page.passed;
      cursor.records = page.records;
      if (page.copiedBytes > 0) await term.throttle(page.copiedBytes);
    }
  }
}
