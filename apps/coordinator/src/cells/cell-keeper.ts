import { type Call, Lock, messageOf, refusalError } from '@nearcast/platform';
import type {
  CollectionRecord,
  CollectionSpec,
  JobStatus,
  MoveStep,
  PlanStep,
} from '@nearcast/proto/internal';
import type { CatalogSync } from '../leader/catalog-sync';
import type { Term } from '../leader/term';
import { noSuchCollection } from '../state/catalog-rules';
import { findCollection } from '../state/cluster-state';
import { mayMoveCells } from '../state/move-rules';
import { CellMover } from './cell-mover';
import { type Census, takeCensus } from './census';
import { finishGraphs } from './finish-graphs';
import { MOVE_CELLS, proposeRegrouping, retrainingStep, type Situation } from './regroup';
import { type Concern, concernsOf, hasTooFewCells, Patience } from './regrouping-policy';
import { ReviewRota } from './review-rota';
import { SearchLoads } from './search-loads';
import { checkDrift, train } from './training';
import { isOutdated, needOf, type Size } from './training-policy';

const REVIEW_PAUSE_MS = 1000;
/** Training that is due waits this long for the writes to pause, so that a bulk load is trained on once. */
const LONGEST_WAIT_MS = 20_000;
/** A dry run draws a sample of each collection that it plans for. */
const MOST_PLANNED = 16;

const SHOWN_STEP: Record<MoveStep, string> = {
  copying: 'copying',
  opening: 'flipping',
  flipping: 'flipping',
  fencing: 'flipping',
  retiring: 'retiring',
  undoing: 'undoing',
};

/** What this leader has noticed of one collection. */
interface Notes {
  lastChanges: number;
  checkedChanges: number;
  dueSince: number | undefined;
  patience: Patience;
  hasConcerns: boolean;
  /** The live shards that its cells were last found to have followed, as far as they can. */
  followed: string;
  error: string;
}

/**
 * Keeps every collection's cells fit for its points, and their owners even. One job runs at a time: each holds a
 * sample in memory.
 */
export class CellKeeper {
  readonly loads: SearchLoads;
  private readonly mover: CellMover;
  private readonly notes = new Map<number, Notes>();
  private readonly rota = new ReviewRota();
  private readonly turn = new Lock();
  private readonly dryRuns = new Lock();
  /** The job that is making a map, and has not yet logged it. */
  private drawing: { id: number; kind: string; step: string } | undefined;

  constructor(
    private readonly term: Term,
    catalogSync: CatalogSync,
  ) {
    this.mover = new CellMover(term, catalogSync);
    this.loads = new SearchLoads(term.options.rebalanceEveryMs, (id) => term.state.collections.get(id)?.spec);
    term.keep('looking after cells', REVIEW_PAUSE_MS, () => this.review());
  }

  /** Whether no cells are moving, and all have followed the shards as far as they can. */
  get isSettled(): boolean {
    const shards = this.liveShards.join();
    const isAtRest = ({ spec, step, cells }: CollectionRecord): boolean =>
      step === undefined &&
      (spec.activeEpoch === 0 || [cells!.owners.join(), this.notes.get(spec.id)?.followed].includes(shards));
    return this.drawing === undefined && [...this.term.state.collections.values()].every(isAtRest);
  }

  jobs(): JobStatus[] {
    return [...this.term.state.collections.values()].flatMap(({ spec, step, cells }) => {
      const kind = cells?.reason === undefined ? 'train' : MOVE_CELLS;
      const preparation = this.drawing?.id === spec.id ? this.drawing : undefined;
      const stage = step === undefined ? preparation : { kind, step: SHOWN_STEP[step] };
      if (stage === undefined) return [];
      const progress = this.mover.progressOf(spec.id);
      const unit = progress.total > 0 ? 'points' : '';
      const error = this.notes.get(spec.id)?.error ?? '';
      return [{ kind: stage.kind, subject: spec.name, step: stage.step, error, ...progress, unit }];
    });
  }

  /** The moves that would follow if these were the live shards, paused or not. It changes nothing. */
  plan(shards: readonly number[] = this.liveShards): Promise<PlanStep[]> {
    const { term } = this;
    const isAtRest = (record: CollectionRecord | undefined): record is CollectionRecord =>
      record !== undefined && record.step === undefined && record.spec.activeEpoch !== 0;
    return this.dryRuns.hold(async () => {
      const ids = [...term.state.collections.values()].filter(isAtRest).map(({ spec }) => spec.id);
      const concerned: Situation[] = [];
      for (const [id, census] of ids.length > 0 ? await takeCensus(term, ids) : []) {
        const record = term.state.collections.get(id);
        if (isAtRest(record) && this.concernsOf(record, census, shards).length > 0)
          concerned.push({ record, census, shards, queries: this.loads.queriesOf(id) });
      }
      concerned.sort((a, b) => b.census.points - a.census.points);
      const steps: PlanStep[] = [];
      for (const situation of concerned.slice(0, MOST_PLANNED)) {
        const step = await this.stepFor(situation);
        if (step !== undefined) steps.push(step);
      }
      if (concerned.length <= MOST_PLANNED) return steps;
      const description = `Look at the cells of ${concerned.length - MOST_PLANNED} smaller collections`;
      return [...steps, { kind: MOVE_CELLS, description, bytes: 0 }];
    });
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
        isOutdated(record, size, this.leastPoints(this.liveShards));
      const size = this.mayHaveCells(spec) ? (await takeCensus(term, [id])).get(id) : undefined;
      if (step !== undefined || this.drawing?.id === id || (size !== undefined && isDue(find(), size))) {
        await this.run(id, async (record, now) => {
          if (!call.done && isDue(record, now)) await this.train(record, now);
        });
      }
      await finishGraphs(term, find().spec, call);
    } catch (error) {
      find();
      throw error;
    }
  }

  /** In rising order. */
  private get liveShards(): number[] {
    const live = this.term.state.topology.shards.filter(({ retiring }) => !retiring);
    return live.map(({ id }) => id).sort((a, b) => a - b);
  }

  private leastPoints(shards: readonly number[]): number {
    return this.term.options.trainingThreshold * shards.length;
  }

  private mayHaveCells({ settings }: CollectionSpec): boolean {
    return settings.dimension > 0 && this.term.shardIds.length > 1;
  }

  private async review(): Promise<void> {
    const { term } = this;
    const { collections } = term.state;
    for (const id of this.notes.keys()) if (!collections.has(id)) this.notes.delete(id);
    this.loads.sortOut();
    const failures: unknown[] = [];
    const noteFailure = (id: number) => (error: unknown) => {
      if (term.state.collections.has(id)) failures.push(error);
    };
    // Moves come first: a census fails while a shard is down, and a move may then have to be undone.
    for (const [id, { step }] of collections)
      if (step !== undefined) await this.run(id).catch(noteFailure(id));
    if (failures.length > 0) throw failures[0];

    const ids = [...collections.keys()].filter((id) => this.mayHaveCells(collections.get(id)!.spec));
    if (ids.length === 0) return;
    const reviewed = this.rota.next(
      ids.sort((a, b) => a - b),
      (id) => this.notesOf(id).dueSince !== undefined || this.notesOf(id).hasConcerns,
    );
    for (const [id, census] of await takeCensus(term, reviewed)) {
      const record = term.state.collections.get(id);
      if (record === undefined || record.step !== undefined) continue;
      if (this.isTimeToTrain(record, census)) {
        await this.run(id, async (current, now) => {
          if (await this.wantsTraining(current, now)) await this.train(current, now);
        }).catch(noteFailure(id));
      } else if (this.isTimeToRegroup(record, census)) {
        await this.run(id, (current, now) => this.regroup(current, now)).catch(noteFailure(id));
      }
    }
    if (failures.length > 0) throw failures[0];
  }

  private isTimeToTrain(record: CollectionRecord, size: Size): boolean {
    const notes = this.notesOf(record.spec.id);
    const isQuiet = notes.lastChanges === size.changes;
    notes.lastChanges = size.changes;
    const need = needOf(record, size, this.leastPoints(this.liveShards), notes.checkedChanges);
    notes.dueSince = need === 'none' ? undefined : (notes.dueSince ?? performance.now());
    if (notes.dueSince === undefined) return false;
    return need === 'overdue-training' || isQuiet || performance.now() - notes.dueSince >= LONGEST_WAIT_MS;
  }

  private async wantsTraining(record: CollectionRecord, size: Size): Promise<boolean> {
    const notes = this.notesOf(record.spec.id);
    const need = needOf(record, size, this.leastPoints(this.liveShards), notes.checkedChanges);
    notes.dueSince = undefined;
    if (need !== 'drift-check') return need !== 'none';
    const drifted = await checkDrift(this.term, record.spec, size);
    if (!drifted) notes.checkedChanges = size.changes;
    return drifted;
  }

  private async train({ spec }: CollectionRecord, size: Size): Promise<void> {
    this.term.logger.info({ collection: spec.name, points: size.points }, 'training cells');
    this.drawing = { id: spec.id, kind: 'train', step: 'training' };
    const move = await train(this.term, spec, size, this.liveShards);
    if (move !== undefined) await this.mover.begin(move, () => true);
  }

  private concernsOf(record: CollectionRecord, census: Census, shards: readonly number[]): Concern[] {
    if (record.spec.activeEpoch === 0) return [];
    return concernsOf({
      owners: record.cells!.owners,
      shards,
      census,
      leastPoints: this.leastPoints(shards),
      isLoadUneven: this.loads.isUneven(record.spec.id, shards),
    });
  }

  private isTimeToRegroup(record: CollectionRecord, census: Census): boolean {
    const { state } = this.term;
    const { liveShards: shards } = this;
    const notes = this.notesOf(record.spec.id);
    const concerns = this.concernsOf(record, census, shards);
    const setting = `${record.spec.activeEpoch} ${shards.join()}`;
    const areShardsComplete = shards.length >= state.topology.wantedShards;
    const isDue = notes.patience.isDue(concerns, setting, areShardsComplete, performance.now());
    notes.hasConcerns = concerns.length > 0 && (isDue || !notes.patience.isResigned);
    const isBehind =
      concerns.includes('retiring-shard') || (concerns.includes('new-shard') && notes.hasConcerns);
    notes.followed = isBehind ? '' : shards.join();
    return isDue && notes.dueSince === undefined && !state.topology.paused && mayMoveCells(state);
  }

  private async regroup(record: CollectionRecord, census: Census): Promise<void> {
    const { term, liveShards: shards } = this;
    const { id, name } = record.spec;
    if (this.concernsOf(record, census, shards).length === 0) return;
    const situation = { record, census, shards, queries: this.loads.queriesOf(id) };
    if (this.needsMoreCells(situation)) return this.train(record, census);
    this.drawing = { id, kind: MOVE_CELLS, step: 'planning' };
    const proposal = await proposeRegrouping(term, situation);
    const move = await proposal?.prepare();
    if (move === undefined) {
      this.notesOf(id).patience.lookedInVain(performance.now());
      return;
    }
    term.logger.info({ collection: name, plan: proposal!.step.description }, 'regrouping cells');
    await this.mover.begin(
      move,
      () => !term.state.topology.paused && this.liveShards.join() === shards.join(),
    );
  }

  private async stepFor(situation: Situation): Promise<PlanStep | undefined> {
    if (this.needsMoreCells(situation)) return retrainingStep(situation);
    const { id, activeEpoch } = situation.record.spec;
    try {
      return (await proposeRegrouping(this.term, situation))?.step;
    } catch (error) {
      if (this.term.state.collections.get(id)?.spec.activeEpoch === activeEpoch) throw error;
      return undefined;
    }
  }

  private needsMoreCells({ record, census, shards }: Situation): boolean {
    return hasTooFewCells(record, shards.length) && census.points >= this.leastPoints(shards);
  }

  /** In turn with other jobs: finishes the collection's move, and then the one that `decide` begins, if any. */
  private run(
    id: number,
    decide?: (record: CollectionRecord, census: Census) => Promise<void>,
  ): Promise<void> {
    const { term, mover } = this;
    const job = async (): Promise<void> => {
      await mover.finish(id);
      if (decide === undefined) return;
      await mover.whenFree();
      const census = (await takeCensus(term, [id])).get(id);
      const record = term.state.collections.get(id);
      if (record === undefined || census === undefined) return;
      await decide(record, census).finally(() => (this.drawing = undefined));
      await mover.finish(id);
    };
    return this.turn.hold(async () => {
      try {
        await job();
        this.notesOf(id).error = '';
      } catch (error) {
        this.notesOf(id).error = messageOf(error);
        throw error;
      }
    });
  }

  private notesOf(id: number): Notes {
    let notes = this.notes.get(id);
    if (notes === undefined) {
      const patience = new Patience(this.term.options.rebalanceEveryMs);
      const unknown = { dueSince: undefined, hasConcerns: false, followed: '', error: '' };
      notes = { lastChanges: 0, checkedChanges: 0, patience, ...unknown };
      this.notes.set(id, notes);
    }
    return notes;
  }
}
