import { performance } from 'node:perf_hooks';
import { writeCheckpoint } from './checkpoint';
import type { Contents } from './contents';
import type { Check, PartitionContext } from './context';
import { asError, PartitionDroppedError } from './errors';
import { reasonToRebuild, rebuild } from './rebuild';
import { tuneIndex, uncalibratedShare } from './tuning';
import type { PartitionSettings, PartitionKey, PartitionSource } from './types';

/** The partition, as its upkeep sees it. */
export interface Owner {
  readonly key: PartitionKey;
  readonly settings: PartitionSettings;
  readonly source: PartitionSource;
  /** Throws once the partition is dropped or closed. */
  readonly check: Check;
}

/** Work that later writes would only outdate waits until they pause for this long. */
const QUIET_MS = 2000;
const RETRY_MS = 10_000;
/** By what share a graph grows before it is calibrated again: when asked, when quiet, and in any case. */
const RECALIBRATION_GROWTH = { asked: 0.05, quiet: 0.2, busy: 1 };
/** Calibrating or saving a graph with a longer tail would be premature. */
const SETTLED_TAIL_SHARE = 0.1;
/** A checkpoint rewrites the whole partition, so it waits for work in proportion to it. */
const CHECKPOINT_WORK_SHARE = 0.25;
const MIN_CHECKPOINT_WORK = 64;
const BUSY_CHECKPOINT_INTERVAL_MS = 120_000;

type Step = () => Promise<void>;

/** The background work of one loaded partition: rebuild, link, calibrate, checkpoint. One step runs at a time. */
export class Upkeep {
  private lastStep: Promise<unknown> = Promise.resolve();
  private isRunning = false;
  private isStopped = false;
  private timer: NodeJS.Timeout | undefined;
  private lastWriteMs = performance.now();
  private lastCheckpointMs = performance.now();
  private indexingResumesMs = 0;
  private checkpointsResumeMs = 0;

  constructor(
    private readonly context: PartitionContext,
    private readonly owner: Owner,
    private readonly contents: Contents,
  ) {}

  /** To be called after anything that may have made work. */
  noteChange(): void {
    this.lastWriteMs = performance.now();
    void this.run();
  }

  optimize(): Promise<void> {
    return this.exclusively(async () => {
      this.owner.check();
      await this.rebuildIfNeeded();
      await this.linkAndTune();
      if (!this.contents.index.defect) return;
      await this.rebuildIfNeeded();
      await this.linkAndTune();
    }).finally(() => void this.run());
  }

  /** Saves whatever changed. A failure is reported, not thrown: the source still has everything. */
  checkpoint(check: Check = this.owner.check): Promise<void> {
    return this.exclusively(() => this.save(check));
  }

  /** Resolves once no step is running. The owner's check already throws. */
  async stop(): Promise<void> {
    this.isStopped = true;
    clearTimeout(this.timer);
    this.contents.index.nodes.interrupt();
    await this.lastStep;
  }

  private exclusively(step: Step): Promise<void> {
    const result = this.lastStep.then(step);
    this.lastStep = result.catch(() => undefined);
    return result;
  }

  private async run(): Promise<void> {
    if (this.isRunning) return;
    this.isRunning = true;
    while (this.dueStep(performance.now())) {
      try {
        // What is due may change while an earlier step finishes.
        await this.exclusively(async () => this.dueStep(performance.now())?.());
      } catch (error) {
        this.indexingResumesMs = performance.now() + RETRY_MS;
        this.reportFailure('indexingFailed', error);
      }
    }
    this.isRunning = false;
    if (this.timer || !this.dueStep(Infinity)) return;
    this.timer = setTimeout(() => {
      this.timer = undefined;
      void this.run();
    }, QUIET_MS / 2).unref();
  }

  private dueStep(nowMs: number): Step | undefined {
    if (this.isStopped || nowMs < this.indexingResumesMs) return undefined;
    const { index, points, unsavedWork } = this.contents;
    if (reasonToRebuild(this.context, index, this.owner.settings)) return () => this.rebuildIfNeeded();

    const { tail } = index;
    const isQuiet = tail === 0 && nowMs - this.lastWriteMs >= QUIET_MS;
    const isSettled = tail <= SETTLED_TAIL_SHARE * index.nodes.size();
    if (isSettled && uncalibratedShare(index) >= RECALIBRATION_GROWTH[isQuiet ? 'quiet' : 'busy'])
      return () => this.tune();

    const isWorthSaving = unsavedWork >= Math.max(MIN_CHECKPOINT_WORK, CHECKPOINT_WORK_SHARE * points.size);
    const isOverdue = nowMs - this.lastCheckpointMs >= BUSY_CHECKPOINT_INTERVAL_MS;
    if (isWorthSaving && (isQuiet || (isOverdue && isSettled)) && nowMs >= this.checkpointsResumeMs) {
      return () => this.save(this.owner.check);
    }
    return tail > 0 ? () => this.link() : undefined;
  }

  private async rebuildIfNeeded(): Promise<void> {
    const { key, settings, check } = this.owner;
    const reason = reasonToRebuild(this.context, this.contents.index, settings);
    if (!reason) return;
    const startMs = performance.now();
    await rebuild(this.context, this.contents, settings, check);
    const seconds = (performance.now() - startMs) / 1000;
    this.context.report({ type: 'rebuilt', key, reason, points: this.contents.points.size, seconds });
  }

  private async link(end?: number): Promise<void> {
    const { index } = this.contents;
    const before = index.graph?.linked ?? 0;
    await index.link(end);
    this.contents.unsavedWork += (index.graph?.linked ?? 0) - before;
  }

  private async tune(): Promise<void> {
    await tuneIndex(this.contents.index, this.owner.check);
    this.contents.unsavedWork++;
  }

  private async linkAndTune(): Promise<void> {
    const { index } = this.contents;
    for (const end = index.nodes.size(); index.graph && index.graph.linked < end;) {
      this.owner.check();
      await this.link(end);
    }
    if (uncalibratedShare(index) >= RECALIBRATION_GROWTH.asked) await this.tune();
  }

  private async save(check: Check): Promise<void> {
    const { contents, context } = this;
    const { key, source } = this.owner;
    const { unsavedWork, logIndex } = contents;
    if (unsavedWork === 0) return;
    try {
      check();
      const bytes = await context.packs.write(
        key,
        logIndex,
        writeCheckpoint(context, contents, source, check),
      );
      contents.unsavedWork -= unsavedWork;
      this.lastCheckpointMs = performance.now();
      check();
      await source.checkpointed(logIndex);
      context.report({ type: 'checkpointed', key, logIndex, bytes });
    } catch (error) {
      this.checkpointsResumeMs = performance.now() + RETRY_MS;
      this.reportFailure('checkpointFailed', error);
    }
  }

  private reportFailure(type: 'indexingFailed' | 'checkpointFailed', error: unknown): void {
    if (error instanceof PartitionDroppedError) return;
    this.context.report({ type, key: this.owner.key, error: asError(error) });
  }
}
