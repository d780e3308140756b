import { performance } from 'node:perf_hooks';
import type { Contents } from './contents';
import type { Check, Owner, PartitionContext } from './context';
import { asError, PartitionDroppedError, UnloadedError } from './errors';
import { reasonToRebuild, rebuild } from './rebuild';
import { type Saver, WORK_SHARE, workWorthSaving } from './saver';
import { estimateBytes } from './settings';
import { tuneIndex, uncalibratedShare } from './tuning';
import type { VectorIndex } from './vector-index';

/** Work that later writes would only outdate waits until they pause for this long. */
const QUIET_MS = 2000;
const RETRY_MS = 10_000;
/** By what share a graph grows before it is calibrated again: when asked, when quiet, and in any case. */
const RECALIBRATION_GROWTH = { asked: 0.05, quiet: 0.2, busy: 1 };
/** Calibrating or saving a graph with a longer tail would be premature. */
const SETTLED_TAIL_SHARE = 0.1;
const BUSY_CHECKPOINT_INTERVAL_MS = 120_000;

type Step = () => Promise<void>;

/** The loaded partition, as its upkeep sees it. */
export interface Client extends Owner {
  /** Its memory may have changed. */
  recharge(): void;
  hasRebuildRoom(bytes: number): boolean;
  /** Working: steps are running. Waiting: one will be due later. */
  setActivity(activity: 'working' | 'waiting' | 'done'): void;
}

/** The background work of one loaded partition: rebuild, link, index, calibrate, save. One step runs at a time. */
export class Upkeep {
  /** Set aside for the successor of a rebuild. */
  reservedBytes = 0;
  private lastStep: Promise<unknown> = Promise.resolve();
  private isRunning = false;
  private isPaused = false;
  private timer: NodeJS.Timeout | undefined;
  private lastWriteMs = performance.now();
  private lastCheckpointMs = this.lastWriteMs;
  private indexingResumesMs = 0;
  private checkpointsResumeMs = 0;

  constructor(
    private readonly context: PartitionContext,
    private readonly client: Client,
    private readonly contents: Contents,
    private readonly saver: Saver,
  ) {}

  get isFailing(): boolean {
    return performance.now() < Math.max(this.indexingResumesMs, this.checkpointsResumeMs);
  }

  get mapsRemovedFile(): boolean {
    return this.saver.mapsRemovedFile;
  }

  /** To be called after anything that may have made work. */
  noteChange(): void {
    this.lastWriteMs = performance.now();
    this.wake();
  }

  /** Checkpoints at the next pause in the writes, however little has changed. */
  requestCheckpoint(): void {
    this.saver.isRequested = true;
    this.wake();
  }

  wake(): void {
    if (!this.isRunning) void this.run();
  }

  optimize(): Promise<void> {
    return this.asked(async () => {
      await this.contents.expire(this.client.source, this.client.check);
      for (let step = this.attributeStep(); step; step = this.attributeStep()) await step();
      await this.rebuildIfNeeded();
      await this.linkAndTune();
      if (!this.contents.index?.defect) return;
      await this.rebuildIfNeeded();
      await this.linkAndTune();
    });
  }

  /** Saves whatever changed. A failure is reported, not thrown: the source still has everything. */
  checkpoint(): Promise<void> {
    return this.exclusively(async () => {
      if (this.saver.isDue(0)) await this.saveAndRemap();
    });
  }

  /** Leaves nothing of a removed point in the index, the block or the journal. True if that took a new block. */
  purge(): Promise<boolean> {
    const { contents, saver } = this;
    const { source, check } = this.client;
    return this.asked(async () => {
      await contents.expire(source, check);
      if (contents.index && contents.deadVectors > 0) {
        contents.index.defect = 'deleted vectors are purged';
        await this.rebuildIfNeeded();
      }
      const isRewritten = await saver.saveAll(check);
      if (isRewritten) await saver.remap(check);
      return isRewritten;
    });
  }

  releaseRemovedFile(): Promise<void> {
    return this.exclusively(() => this.saver.releaseRemovedFile(this.client.check));
  }

  /** Lets the present step end, starts no other unasked, and saves what a load would take long to redo. */
  pauseAndSave(check: Check): Promise<void> {
    this.isPaused = true;
    return this.exclusively(async () => {
      if (this.saver.isDue(WORK_SHARE.unloading)) await this.reporting(() => this.saver.save(check));
    });
  }

  resume(): void {
    this.isPaused = false;
    this.wake();
  }

  /** Resolves once no step is running. The client's check already throws. */
  async stop(): Promise<void> {
    this.isPaused = true;
    clearTimeout(this.timer);
    this.contents.index?.nodes.interrupt();
    await this.lastStep;
  }

  private exclusively<T>(step: () => Promise<T>): Promise<T> {
    const result = this.lastStep.then(step).finally(() => this.client.recharge());
    this.lastStep = result.catch(() => undefined);
    return result;
  }

  private asked<T>(step: () => Promise<T>): Promise<T> {
    return this.exclusively(() => {
      this.client.check();
      return step();
    }).finally(() => this.wake());
  }

  private async run(): Promise<void> {
    this.isRunning = true;
    while (this.dueStep(performance.now())) {
      this.client.setActivity('working');
      try {
        // What is due may change while an earlier step finishes.
        await this.exclusively(async () => this.dueStep(performance.now())?.());
      } catch (error) {
        this.indexingResumesMs = performance.now() + RETRY_MS;
        this.reportFailure('indexingFailed', error);
      }
    }
    this.isRunning = false;
    const isWaiting = this.timer !== undefined || this.dueStep(Infinity) !== undefined;
    this.client.setActivity(isWaiting ? 'waiting' : 'done');
    if (!isWaiting) return;
    this.timer ??= setTimeout(() => {
      this.timer = undefined;
      this.wake();
    }, QUIET_MS / 2).unref();
  }

  private dueStep(nowMs: number): Step | undefined {
    if (this.isPaused || nowMs < this.indexingResumesMs) return undefined;
    const { saver, client } = this;
    const { index } = this.contents;
    const maySave = nowMs >= this.checkpointsResumeMs;
    if (maySave && saver.mapsRemovedFile)
      return () => this.reporting(() => saver.releaseRemovedFile(client.check));
    if (reasonToRebuild(this.context, index, client.settings)) {
      // Room will come, as a pause in the writes will.
      if (nowMs === Infinity || client.hasRebuildRoom(this.successorBytes))
        return () => this.rebuildIfNeeded();
      if (index?.defect) return undefined;
    }

    const tail = index?.tail ?? 0;
    const attributeStep = this.attributeStep();
    if (attributeStep) return attributeStep;

    const isQuiet = tail === 0 && nowMs - this.lastWriteMs >= QUIET_MS;
    const isSettled = !index || tail <= SETTLED_TAIL_SHARE * index.nodes.size();
    if (index && isSettled && uncalibratedShare(index) >= RECALIBRATION_GROWTH[isQuiet ? 'quiet' : 'busy'])
      return () => this.tune(index);

    const isOverdue = nowMs - this.lastCheckpointMs >= BUSY_CHECKPOINT_INTERVAL_MS;
    if (maySave && (isQuiet || (isOverdue && isSettled)) && saver.isDue(WORK_SHARE.loaded))
      return () => this.saveAndRemap();
    return index && tail > 0 ? () => this.link(index) : undefined;
  }

  private get successorBytes(): number {
    return estimateBytes(this.client.settings, this.contents.points.size);
  }

  private attributeStep(): Step | undefined {
    const step = this.contents.attributes.dueStep();
    return (
      step &&
      (async () => {
        await step(this.client.check);
        this.saver.isRequested = true;
      })
    );
  }

  private async rebuildIfNeeded(): Promise<void> {
    const { contents, context, client } = this;
    const { key, settings, check } = client;
    const reason = reasonToRebuild(context, contents.index, settings);
    if (!reason) return;
    const startMs = performance.now();
    const { deadVectors } = contents;
    this.reservedBytes = this.successorBytes;
    client.recharge();
    await rebuild(context, contents, settings, check).finally(() => (this.reservedBytes = 0));
    contents.deadVectors -= deadVectors;
    const seconds = (performance.now() - startMs) / 1000;
    context.report({ type: 'rebuilt', key, reason, points: contents.points.size, seconds });
  }

  private async link(index: VectorIndex, end?: number): Promise<void> {
    const before = index.graph?.linked ?? 0;
    await index.link(end);
    this.contents.unsavedWork += (index.graph?.linked ?? 0) - before;
  }

  /** Its result is not worth a checkpoint at once, but it is worth one before an eviction. */
  private async tune(index: VectorIndex): Promise<void> {
    await tuneIndex(index, this.client.check);
    this.contents.unsavedWork += workWorthSaving(this.contents.points.size, WORK_SHARE.unloading);
  }

  private async linkAndTune(): Promise<void> {
    const { index } = this.contents;
    if (!index) return;
    for (const end = index.nodes.size(); index.graph && index.graph.linked < end;) {
      this.client.check();
      await this.link(index, end);
      this.client.recharge();
    }
    if (uncalibratedShare(index) >= RECALIBRATION_GROWTH.asked) await this.tune(index);
  }

  private saveAndRemap(): Promise<void> {
    const { check } = this.client;
    return this.reporting(async () => {
      await this.saver.save(check);
      this.lastCheckpointMs = performance.now();
      await this.saver.remap(check);
    });
  }

  private async reporting(saving: Step): Promise<void> {
    try {
      await saving();
    } catch (error) {
      this.checkpointsResumeMs = performance.now() + RETRY_MS;
      this.reportFailure('checkpointFailed', error);
    }
  }

  private reportFailure(type: 'indexingFailed' | 'checkpointFailed', error: unknown): void {
    if (error instanceof PartitionDroppedError || error instanceof UnloadedError) return;
    this.context.report({ type, key: this.client.key, error: asError(error) });
  }
}
