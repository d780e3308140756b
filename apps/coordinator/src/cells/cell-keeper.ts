import { type Call, messageOf, refusalError } from '@nearcast/platform';
import {
  type CollectionRecord,
  type CollectionSpec,
  type JobStatus,
  type MoveStep,
  ShardService,
} from '@nearcast/proto/internal';
import type { CatalogSync } from '../leader/catalog-sync';
import type { Term } from '../leader/term';
import { noSuchCollection } from '../state/catalog-rules';
import { findCollection } from '../state/cluster-state';
import { finishGraphs } from './finish-graphs';
import { finishMove } from './move';
import { ReviewRota } from './review-rota';
import { checkDrift, train } from './training';
import { isOutdated, needOf, type Size } from './training-policy';

const REVIEW_PAUSE_MS = 1000;
/** Training that is due waits this long for the writes to pause, so that a bulk load is trained on once. */
const LONGEST_WAIT_MS = 20_000;

const SHOWN_STEP: Record<MoveStep, string> = {
  copying: 'copying',
  opening: 'flipping',
  flipping: 'flipping',
  fencing: 'flipping',
  retiring: 'retiring',
};

/** What this leader has noticed of one collection. */
interface Notes {
  lastChanges: number;
  checkedChanges: number;
  dueSince: number | undefined;
  error: string;
}

/** Keeps every collection's cells fit for its points. One job runs at a time: each holds a sample in memory. */
export class CellKeeper {
  private readonly notes = new Map<number, Notes>();
  private readonly rota = new ReviewRota();
  private queue: Promise<unknown> = Promise.resolve();
  private training: number | undefined;

  constructor(
    private readonly term: Term,
    private readonly catalogSync: CatalogSync,
    private readonly pointsPerShard: number,
  ) {
    term.keep('looking after cells', REVIEW_PAUSE_MS, () => this.review());
  }

  jobs(): JobStatus[] {
    return [...this.term.state.collections.values()]
      .filter(({ spec, step }) => step !== undefined || spec.id === this.training)
      .map(({ spec, step }) => ({
        kind: 'train',
        subject: spec.name,
        step: step === undefined ? 'training' : SHOWN_STEP[step],
        error: this.notes.get(spec.id)?.error ?? '',
        done: 0,
        total: 0,
        unit: '',
      }));
  }

  async optimize(name: string, call: Call): Promise<void> {
    const record = findCollection(this.term.state, name);
    if (record === undefined) throw refusalError(noSuchCollection(name));
    await this.optimizeById(record.spec.id, call);
  }

  async optimizeById(id: number, call: Call): Promise<void> {
    const { term } = this;
    const name = term.state.collections.get(id)?.spec.name ?? String(id);
    const find = (): CollectionRecord => {
      const record = term.state.collections.get(id);
      if (record === undefined) throw refusalError(noSuchCollection(name));
      return record;
    };
    const { spec, step } = find();
    try {
      const isDue = (record: CollectionRecord, size: Size): boolean =>
        isOutdated(record, size, this.leastPoints);
      const size = this.mayHaveCells(spec) ? (await this.measure([spec.id])).get(spec.id) : undefined;
      if (step !== undefined || this.training === spec.id || (size !== undefined && isDue(find(), size))) {
        await this.run(spec.id, (record, now) => !call.done && isDue(record, now));
      }
      await finishGraphs(term, find().spec, call);
    } catch (error) {
      if (!term.state.collections.has(spec.id)) throw refusalError(noSuchCollection(name));
      throw error;
    }
  }

  private get leastPoints(): number {
    return this.pointsPerShard * this.term.shardIds.length;
  }

  private mayHaveCells({ settings }: CollectionSpec): boolean {
    return settings.dimension > 0 && this.term.shardIds.length > 1;
  }

  private async review(): Promise<void> {
    const { term } = this;
    for (const id of this.notes.keys()) if (!term.state.collections.has(id)) this.notes.delete(id);
    const { collections } = term.state;
    const ids = [...collections.keys()].filter((id) => this.mayHaveCells(collections.get(id)!.spec));
    if (ids.length === 0) return;
    const reviewed = this.rota.next(
      ids.sort((a, b) => a - b),
      (id) => collections.get(id)!.step !== undefined || this.notes.get(id)?.dueSince !== undefined,
    );
    const failures: unknown[] = [];
    for (const [id, size] of await this.measure(reviewed)) {
      const record = term.state.collections.get(id);
      if (record === undefined || (record.step === undefined && !this.isTimeFor(record, size))) continue;
      await this.run(id, (current, now) => this.wantsTraining(current, now)).catch((error: unknown) => {
        if (term.state.collections.has(id)) failures.push(error);
      });
    }
    if (failures.length > 0) throw failures[0];
  }

  private isTimeFor(record: CollectionRecord, size: Size): boolean {
    const notes = this.notesOf(record.spec.id);
    const isQuiet = notes.lastChanges === size.changes;
    notes.lastChanges = size.changes;
    const need = needOf(record, size, this.leastPoints, notes.checkedChanges);
    notes.dueSince = need === 'none' ? undefined : (notes.dueSince ?? performance.now());
    if (notes.dueSince === undefined) return false;
    return need === 'overdue-training' || isQuiet || performance.now() - notes.dueSince >= LONGEST_WAIT_MS;
  }

  private async wantsTraining(record: CollectionRecord, size: Size): Promise<boolean> {
    const notes = this.notesOf(record.spec.id);
    const need = needOf(record, size, this.leastPoints, notes.checkedChanges);
    notes.dueSince = undefined;
    if (need !== 'drift-check') return need !== 'none';
    const drifted = await checkDrift(this.term, record.spec, size);
    if (!drifted) notes.checkedChanges = size.changes;
    return drifted;
  }

  /** In turn with other jobs: finishes the collection's move, then trains and moves again if `shouldTrain`. */
  private run(
    id: number,
    shouldTrain: (record: CollectionRecord, size: Size) => Promise<boolean> | boolean,
  ): Promise<void> {
    const { term, catalogSync } = this;
    const job = this.queue.then(async () => {
      await finishMove(term, catalogSync, id);
      const size = (await this.measure([id])).get(id);
      const record = term.state.collections.get(id);
      if (record === undefined || size === undefined || !(await shouldTrain(record, size))) return;
      term.logger.info({ collection: record.spec.name, points: size.points }, 'training cells');
      this.training = id;
      await train(term, record.spec, size).finally(() => (this.training = undefined));
      await finishMove(term, catalogSync, id);
    });
    this.queue = job.then(
      () => (this.notesOf(id).error = ''),
      (error: unknown) => (this.notesOf(id).error = messageOf(error)),
    );
    return job;
  }

  /** The sizes of the collections' spread tenants, which alone have cells. */
  private async measure(collections: number[]): Promise<Map<number, Size>> {
    const { term } = this;
    const replies = await term.onEveryShard((shard) =>
      term.ask({ service: ShardService, shard, to: 'any', lane: 'query' }, (api, call) =>
        api.describe({ address: term.address(shard), collections, recallTargets: [] }, call),
      ),
    );
    const sizes = new Map<number, Size>();
    for (const { collection, records, changes } of replies.flatMap((reply) => reply.collections)) {
      const size = sizes.get(collection) ?? { points: 0, changes: 0 };
      sizes.set(collection, { points: size.points + records, changes: size.changes + changes });
    }
    return sizes;
  }

  private notesOf(id: number): Notes {
    let notes = this.notes.get(id);
    if (notes === undefined) {
      notes = { lastChanges: 0, checkedChanges: 0, dueSince: undefined, error: '' };
      this.notes.set(id, notes);
    }
    return notes;
  }
}
