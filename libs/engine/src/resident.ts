import { performance } from 'node:perf_hooks';
import { isUnfinished, unindexedOf } from './checkpoint';
import type { Contents } from './contents';
import type { Owner, PartitionContext } from './context';
import { asError, UnloadedError } from './errors';
import { Load } from './load';
import type { Account, MemoryBudget, Occupant } from './memory-budget';
import { GRAPH_POINTS } from './rebuild';
import { Saver } from './saver';
import { areSameSettings } from './settings';
import type { Change, PartitionKey, PartitionSettings, PartitionSource, PartitionStats } from './types';
import { type Client, Upkeep } from './upkeep';

/** A loaded partition's objects take 5 KB of the JavaScript heap, which grows to several times what is live. */
const FIXED_BYTES = 32 << 10;

/** Shared, since taking a stack trace costs more than the rest of an eviction. */
const EVICTED = new UnloadedError('the partition was evicted');

export interface Loaded {
  contents: Contents;
  upkeep: Upkeep;
}

/** Where residents live. */
export interface Home {
  readonly context: PartitionContext;
  readonly budget: MemoryBudget;
  readonly counts: { loadedPartitions: number; loads: number; evictions: number };
  /** The resident takes no more calls, and is freed when `freeing` resolves. */
  leave(resident: Resident, freeing: Promise<void>, mayOweWork: boolean): void;
}

/** One stay of a partition in memory, from the start of its load until it is evicted, dropped or closed. */
export class Resident implements Client, Occupant {
  readonly key: PartitionKey;
  settings: PartitionSettings;
  source: PartitionSource;
  /** Exactly one of these two is set, until the end. */
  loaded: Loaded | undefined;
  private load: Load | undefined;
  /** Rejects as soon as the resident ends. */
  readonly ready: Promise<Loaded>;
  /** The journal may hold changes that nothing has looked at. */
  hasJournal = false;
  private readonly account: Account;
  /** Settles when the load has finished, or freed what it had. */
  private readonly loading: Promise<void>;
  private abortLoad!: (error: Error) => void;
  private endedBy: Error | undefined;
  private freeing: Promise<void> | undefined;
  private pins = 0;
  private reads = 0;
  private activity: Parameters<Client['setActivity']>[0] = 'done';

  constructor(
    private readonly home: Home,
    { key, settings, source }: Owner,
  ) {
    this.key = key;
    this.settings = settings;
    this.source = source;
    this.account = home.budget.open(this);
    this.load = new Load(home.context, this, () => this.noteWrite());
    let succeed!: (loaded: Loaded) => void;
    this.ready = new Promise((resolve, reject) => ([succeed, this.abortLoad] = [resolve, reject]));
    // Those who started the load may have stopped waiting.
    this.ready.catch(() => undefined);
    this.loading = this.runLoad(this.load).then(succeed, (error: unknown) => {
      if (this.endedBy) return;
      home.context.report({ type: 'indexingFailed', key, error: asError(error) });
      this.end(asError(error));
    });
  }

  readonly check = (): void => {
    if (this.endedBy) throw this.endedBy;
  };

  get hasEnded(): boolean {
    return this.endedBy !== undefined;
  }

  /** An eviction would wait out a rebuild, and all that time its memory would count as about to be freed. */
  get isPinned(): boolean {
    return this.pins > 0 || !this.loaded || this.reservedBytes > 0;
  }

  get reservedBytes(): number {
    return this.loaded?.upkeep.reservedBytes ?? 0;
  }

  get memoryBytes(): number {
    return this.account.bytes;
  }

  stats(): PartitionStats {
    const { loaded, load } = this;
    if (loaded) {
      const { contents } = loaded;
      return { loaded: true, points: contents.points.size, unindexed: unindexedOf(contents, this.settings) };
    }
    const isUnbuilt = load && !load.block && load.expectedPoints >= GRAPH_POINTS;
    return { loaded: false, points: 0, unindexed: isUnbuilt ? load.expectedPoints : 0 };
  }

  configure(settings: PartitionSettings, source: PartitionSource): void {
    const present = this.settings;
    if (settings.dimension !== present.dimension || settings.metric !== present.metric) {
      throw new RangeError(
        `collection ${this.key.collection} cannot change its dimension or metric; drop it first`,
      );
    }
    this.source = source;
    if (settings === present) return;
    if (areSameSettings(settings, present)) {
      if (settings.expectsDeletions === present.expectsDeletions) return;
      this.settings = settings;
      this.loaded?.upkeep.wake();
      return;
    }
    this.settings = settings;
    this.loaded?.contents.configure(settings);
    this.loaded?.upkeep.requestCheckpoint();
  }

  /** Keeps it loaded until `unpin`. Only a read makes it recently used. */
  pin(isRead: boolean): void {
    this.pins++;
    if (!isRead) return;
    this.reads++;
    this.home.budget.touch(this.account);
  }

  unpin(): void {
    this.pins--;
    // A filter may have asked for the text index.
    if (this.loaded?.contents.attributes.unindexed) this.loaded.upkeep.wake();
    this.recharge();
  }

  /** Throws only once the resident has ended. */
  async apply(changes: readonly Change[], logIndex: number): Promise<void> {
    this.hasJournal = true;
    this.home.budget.touch(this.account);
    if (this.load) {
      this.load.arrive(changes);
      this.load.reach(logIndex);
      return;
    }
    const { contents, upkeep } = this.loaded!;
    try {
      await contents.write(changes, this.check, () => this.noteWrite());
    } catch (error) {
      // Half a write must be neither read nor saved, and a later one would raise the log index past it.
      if (!this.endedBy) {
        this.home.context.report({ type: 'indexingFailed', key: this.key, error: asError(error) });
        this.end(new UnloadedError(asError(error).message));
      }
    }
    this.check();
    contents.logIndex = Math.max(contents.logIndex, logIndex);
    upkeep.noteChange();
  }

  /** Also ends the resident if its index has turned out to be damaged, so that `check` throws. */
  recharge(): void {
    const { loaded, load, home } = this;
    if (loaded?.contents.index?.isDamaged) {
      const reason = 'its pack file was cut short, or failed to read, while in use';
      home.context.report({ type: 'checkpointDiscarded', key: this.key, reason });
      this.end(new UnloadedError(reason), { mayOweWork: true });
      // If this fails, the next load finds the damage.
      home.context.packs.drop(this.key).catch(() => undefined);
    }
    if (this.endedBy) return;
    const bytes = loaded ? loaded.contents.memoryBytes + loaded.upkeep.reservedBytes : load!.memoryBytes;
    home.budget.charge(this.account, FIXED_BYTES + bytes);
  }

  hasRebuildRoom(bytes: number): boolean {
    return this.home.budget.hasRebuildRoom(bytes);
  }

  setActivity(activity: Resident['activity']): void {
    if (this.endedBy) return;
    const hasChanged = (activity === 'working') !== (this.activity === 'working');
    this.activity = activity;
    if (activity === 'done' && this.reads === 0) this.home.budget.demote(this.account);
    if (hasChanged) this.home.budget.setWorking(this.account, activity === 'working');
  }

  /** Serves while it saves. If a read comes meanwhile it stays. If the disk is full it goes unsaved. */
  async evict(): Promise<void> {
    const { contents, upkeep } = this.loaded!;
    const { reads } = this;
    await upkeep.pauseAndSave(this.check);
    if (!this.endedBy && (this.pins > 0 || this.reads > reads)) {
      upkeep.resume();
    } else if (!this.endedBy) {
      // A partition that cannot be saved or indexed would be loaded and evicted without end.
      const mayOweWork =
        !upkeep.isFailing && (this.hasJournal || isUnfinished(this.home.context, contents, this.settings));
      this.home.counts.evictions++;
      this.home.context.report({ type: 'evicted', key: this.key, bytes: this.account.bytes });
      this.end(EVICTED, { mayOweWork });
    }
    await this.freeing;
  }

  /** Calls in flight reject with `error`. */
  end(error: Error, { save = false, mayOweWork = false } = {}): void {
    if (this.endedBy) return;
    const { loaded } = this;
    this.endedBy = error;
    this.loaded = this.load = undefined;
    if (loaded) this.home.counts.loadedPartitions--;
    this.abortLoad(error);
    this.freeing = this.free(loaded, save);
    this.home.leave(this, this.freeing, mayOweWork);
  }

  private async free(loaded: Loaded | undefined, save: boolean): Promise<void> {
    await loaded?.upkeep.stop();
    if (save) await loaded?.upkeep.pauseAndSave(() => undefined);
    await loaded?.contents.dispose();
    await this.loading;
    this.home.budget.close(this.account);
  }

  private noteWrite(): void {
    this.home.budget.countSpilled();
    this.recharge();
  }

  private async runLoad(load: Load): Promise<Loaded> {
    const { context, budget, counts } = this.home;
    const startMs = performance.now();
    const { settings } = this;
    const bytes = await load.plan();
    this.check();
    return budget.admit(this.account, FIXED_BYTES + bytes, () =>
      load.run(bytes, (contents) => {
        if (this.settings !== settings) contents.configure(this.settings);
        const saver = new Saver(context, this, contents, load.block, load.hasBadBlock);
        const loaded = { contents, upkeep: new Upkeep(context, this, contents, saver) };
        this.loaded = loaded;
        this.load = undefined;
        counts.loadedPartitions++;
        counts.loads++;
        context.report({
          type: 'loaded',
          key: this.key,
          from: load.block ? 'checkpoint' : 'source',
          points: contents.points.size,
          seconds: (performance.now() - startMs) / 1000,
        });
        loaded.upkeep.wake();
        this.noteWrite();
        return loaded;
      }),
    );
  }
}
