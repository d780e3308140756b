import { setTimeout as sleep } from 'node:timers/promises';
import { isPoint } from './contents';
import type { Owner } from './context';
import { asError, PartitionDroppedError } from './errors';
import { nameOf, type PartitionPrefix, valuesWithin } from './partition-key';
import { inBatches } from './places';
import { GRAPH_POINTS } from './rebuild';
import type { Residents } from './residents';
import { MIN_SAVED_POINTS, WORK_SHARE, workWorthSaving } from './saver';
import { digestOf, estimateBytes, indexesPayloads } from './settings';
import type { Change, PartitionKey } from './types';

/** Writes are reviewed together, after this long or after this many changes. */
const REVIEW_DELAY_MS = 1000;
const REVIEW_CHANGES = 1024;
const REVIEWS_AT_ONCE = 256;
/** Beyond this a write waits for the review, which loads nothing. */
const MAX_NOTES = 4096;
/** Beyond this a partition is left to its next write or read, or to the next start. */
const MAX_JOBS = 16_384;
const WORKERS = { small: 4, large: 1 };
const ROOM_POLL_MS = 50;

/** An unloaded partition whose journal has grown. */
interface Note {
  key: PartitionKey;
  owner: Owner;
  hasSparse: boolean;
}

/** An unloaded partition that is worth a load. */
export interface Job {
  key: PartitionKey;
  owner: Owner;
  bytes: number;
  /** Beyond what its checkpoint counts. */
  unindexed: number;
}

interface Lane {
  /** Waiting or being loaded, oldest first. */
  jobs: Map<string, Job>;
  taken: Set<Job>;
  workers: number;
}

/**
 * The work that unloaded partitions owe. A write to one stays in its journal. Soon afterwards a review either
 * leaves it there, trims the journal, or queues a load, which brings the indexes and a checkpoint about. A load
 * takes changes in proportion to the partition's size, so its cost for each change is bounded.
 */
export class Backlog {
  private readonly notes = new Map<string, Note>();
  private readonly lanes: Lane[] = [WORKERS.small, WORKERS.large].map((workers) => ({
    jobs: new Map(),
    taken: new Set(),
    workers,
  }));
  private notedChanges = 0;
  private timer: NodeJS.Timeout | undefined;
  private lastReview: Promise<void> = Promise.resolve();
  private nextReview: Promise<void> | undefined;
  private reviewing = 0;

  constructor(private readonly residents: Residents) {}

  get size(): number {
    return this.lanes.reduce((sum, { jobs }) => sum + jobs.size, this.notes.size + this.reviewing);
  }

  /** Never rejects. */
  async note(owner: Owner, changes: readonly Change[] = []): Promise<void> {
    const name = nameOf(owner.key);
    const hasSparse =
      this.notes.get(name)?.hasSparse === true ||
      changes.some((change) => isPoint(change) && Boolean(change.sparse?.length));
    this.notes.set(name, { key: owner.key, owner, hasSparse });
    for (const { jobs } of this.lanes) if (jobs.has(name)) jobs.get(name)!.owner = owner;
    this.notedChanges += Math.max(1, changes.length);
    if (this.notes.size >= MAX_NOTES) await this.review();
    else if (this.notedChanges >= REVIEW_CHANGES) void this.review();
    else this.timer ??= setTimeout(() => void this.review(), REVIEW_DELAY_MS).unref();
  }

  /** Resolves when everything noted so far is dealt with or queued. Never rejects. */
  review(): Promise<void> {
    this.nextReview ??= this.lastReview = this.lastReview.then(async () => {
      clearTimeout(this.timer);
      this.nextReview = this.timer = undefined;
      this.notedChanges = 0;
      const notes = [...this.notes.values()];
      this.notes.clear();
      this.reviewing = notes.length;
      await inBatches(notes, REVIEWS_AT_ONCE, (note) => this.reporting(note.key, () => this.decide(note)));
      this.reviewing = 0;
    });
    return this.nextReview;
  }

  jobsWithin(prefix: PartitionPrefix): Job[] {
    return this.lanes.flatMap(({ jobs }) => valuesWithin(jobs, prefix));
  }

  drop(prefix: PartitionPrefix): void {
    for (const { key } of valuesWithin(this.notes, prefix)) this.notes.delete(nameOf(key));
    for (const job of this.jobsWithin(prefix)) this.forget(job);
  }

  forget(job: Job): void {
    const name = nameOf(job.key);
    for (const { jobs } of this.lanes) if (jobs.get(name) === job) jobs.delete(name);
  }

  /** What is left stays in the journals. The owners' checks already throw. */
  async close(): Promise<void> {
    clearTimeout(this.timer);
    this.notes.clear();
    for (const { jobs } of this.lanes) jobs.clear();
    await this.lastReview;
  }

  /** False if the partition is in memory, where it sees to its own work. */
  private isUnloaded({ key, check }: Owner): boolean {
    check();
    const resident = this.residents.get(key);
    if (resident) resident.hasJournal = true;
    return !resident;
  }

  private async decide({ key, owner, hasSparse }: Note): Promise<void> {
    if (!this.isUnloaded(owner)) return;
    const { packs } = this.residents.context;
    const { source, settings } = owner;
    // Any later load starts from here or after, so its checkpoint does not need the journal up to here.
    const logIndex = source.logIndex();
    const [block, points] = await Promise.all([packs.find(key), source.size()]);
    let changes = points;
    if (block?.settingsDigest === digestOf(settings)) {
      const dueChanges = workWorthSaving(block.points, WORK_SHARE.loaded);
      changes = await source.countChanges(block.logIndex, dueChanges);
      owner.check();
      if (changes < dueChanges && !block.isUnfinished) return source.checkpointed(block.logIndex);
    }
    if (!this.isUnloaded(owner)) return;

    const hasAttributes = hasSparse || indexesPayloads(settings) || block?.hasAttributes === true;
    if (points >= MIN_SAVED_POINTS && (settings.dimension > 0 || hasAttributes)) {
      const bytes = Math.max(block?.memoryBytes ?? 0, estimateBytes(settings, points));
      this.queue({ key, owner, bytes, unindexed: hasAttributes || points >= GRAPH_POINTS ? changes : 0 });
      return;
    }
    if (block) await packs.drop(key);
    owner.check();
    await source.checkpointed(logIndex);
  }

  private queue(job: Job): void {
    const [queued] = this.jobsWithin(job.key);
    const lane = this.lanes[Number(this.residents.budget.isLarge(job.bytes))]!;
    if (queued) {
      Object.assign(queued, job);
    } else if (lane.jobs.size < MAX_JOBS) {
      lane.jobs.set(nameOf(job.key), job);
      this.startJobs(lane);
    }
  }

  private startJobs(lane: Lane): void {
    for (const job of lane.jobs.values()) {
      if (lane.taken.size === lane.workers) return;
      if (lane.taken.has(job)) continue;
      lane.taken.add(job);
      void this.reporting(job.key, () => this.load(job)).then(() => {
        this.forget(job);
        lane.taken.delete(job);
        this.startJobs(lane);
      });
    }
  }

  private async load(job: Job): Promise<void> {
    const { residents } = this;
    const isQueued = (): boolean => this.jobsWithin(job.key).includes(job);
    while (isQueued() && !residents.get(job.key) && !residents.budget.hasBackgroundRoom(job.bytes))
      await sleep(ROOM_POLL_MS, undefined, { ref: false });
    if (!isQueued()) return;
    // A load that fails has reported that itself.
    await residents.use(job.owner, false, ({ upkeep }) => upkeep.requestCheckpoint()).catch(() => undefined);
  }

  private async reporting(key: PartitionKey, work: () => Promise<void>): Promise<void> {
    try {
      await work();
    } catch (error) {
      if (error instanceof PartitionDroppedError) return;
      this.residents.context.report({ type: 'checkpointFailed', key, error: asError(error) });
    }
  }
}
