import { mkdir, readdir, rm } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import type { Store } from '@nearcast/store';
import { activeKernel, useKernel } from './addon-loader';
import { Backlog, type Job } from './backlog';
import type { PartitionContext } from './context';
import { MemoryBudget } from './memory-budget';
import { engineAddon, type NativeRuntime } from './native';
import type { IndexState } from './packs/offset-table';
import { PackStore } from './packs/pack-store';
import { PartitionHandle } from './partition';
import { nameOf, type PartitionPrefix } from './partition-key';
import { inBatches, Places } from './places';
import { Purge } from './purge';
import { Residents } from './residents';
import { measuredRecall } from './tuning';
import type {
  Backend,
  EngineEvent,
  EngineStats,
  IndexSummary,
  Kernel,
  LongTail,
  Partition,
  PartitionKey,
  PartitionSettings,
  PartitionSource,
} from './types';

export interface EngineOptions {
  /** For this engine alone. */
  folder: string;
  /** The node's state store. The engine's keys start with encodeKey('packs'). */
  table: Store;
  backend?: Backend;
  /** Holds for the whole process. */
  kernel?: Kernel;
  /** For building indexes, and for batches of searches. By default one for each core, up to 8. */
  threads?: number;
  /** For all loaded partitions together. Without it none is ever evicted. */
  memoryBudgetBytes?: number | undefined;
  /** What the rest of the process may take. Idle partitions make room for more. By default they never do. */
  allowanceBytes?: number;
  onEvent?: (event: EngineEvent) => void;
}

type CollectionKey = Omit<PartitionKey, 'part'>;
type Task = Pick<Job, 'owner' | 'bytes'>;

const MAX_DEFAULT_THREADS = 8;
const OPTIMIZED_AT_ONCE = 256;
const COUNTED_A_TURN = 2048;
/** Every search scans the tail. At this length that takes a millisecond or two. */
const LONG_TAIL = { values: 1 << 26, leastPoints: 20_000, mostPoints: 500_000 };

/** The search indexes of one node. */
export class Engine {
  private readonly residents: Residents;
  private readonly backlog: Backlog;
  private readonly purges = new Places(1);
  private closing: Promise<void> | undefined;
  /** Metrics may still be read after the close. */
  private finalCounts: ReturnType<NativeRuntime['stats']> | undefined;

  private constructor(
    private readonly context: PartitionContext,
    budget: MemoryBudget,
  ) {
    this.residents = new Residents(context, budget);
    this.backlog = new Backlog(this.residents);
    this.residents.onOwing = (owner) => void this.backlog.note(owner);
    context.packs.onFileRemoved = () => {
      for (const { loaded } of this.residents.all()) if (loaded?.upkeep.mapsRemovedFile) loaded.upkeep.wake();
    };
  }

  static async open(options: EngineOptions): Promise<Engine> {
    const { folder, table, backend = 'native', kernel, memoryBudgetBytes = Infinity, onEvent } = options;
    const { threads = Math.min(availableParallelism(), MAX_DEFAULT_THREADS) } = options;
    if (!Number.isInteger(threads) || threads < 1)
      throw new RangeError(`threads must be at least 1, not ${threads}`);
    if (!(memoryBudgetBytes > 0))
      throw new RangeError(`the memory budget must be above 0 bytes, not ${memoryBudgetBytes}`);
    const { Runtime } = engineAddon();
    if (kernel) useKernel(kernel);

    const report = (event: EngineEvent): void => onEvent?.(event);
    const scratchFolder = join(folder, 'scratch');
    await mkdir(scratchFolder, { recursive: true });
    const packs = await PackStore.open(folder, table, report);
    // A crash may have left files there.
    for (const name of await readdir(scratchFolder)) await rm(join(scratchFolder, name));
    const runtime = new Runtime(scratchFolder, threads);
    const context = { runtime, backend, scratchFolder, packs, threads, report };
    return new Engine(
      context,
      new MemoryBudget(memoryBudgetBytes, context, options.allowanceBytes ?? Infinity),
    );
  }

  /**
   * A cheap handle, whose reads load the partition. Asked again with other settings, the partition rebuilds what
   * they change in the background while it serves. The key and the settings must not be changed afterwards.
   */
  partition(key: PartitionKey, settings: PartitionSettings, source: PartitionSource): Partition {
    return new PartitionHandle(this.residents, this.backlog, key, settings, source);
  }

  /**
   * Durably forgets a shard's partitions, those of one collection on it, or one, with their checkpoints. Calls on
   * their handles reject with PartitionDroppedError.
   */
  async drop(prefix: PartitionPrefix): Promise<void> {
    // The last checkpoints are written whatever happens to their partitions.
    if (this.closing) await this.closing;
    this.residents.drop(prefix);
    this.backlog.drop(prefix);
    await this.context.packs.drop(prefix);
  }

  /** Loads nothing, and reads nothing of partitions that are too small for a graph. */
  async describe(
    { shard, collection }: CollectionKey,
    recallTargets: readonly number[],
  ): Promise<IndexSummary> {
    const prefix = { shard, collection };
    await this.backlog.review();
    const states = new Map<string, IndexState>();
    for await (const { key, state } of this.context.packs.table.states(prefix))
      states.set(nameOf(key), state);
    const raise = (key: PartitionKey, unindexed: number): void => {
      const state = states.get(nameOf(key));
      states.set(nameOf(key), { ...state, unindexed: Math.max(unindexed, state?.unindexed ?? 0) });
    };
    for (const { key, unindexed } of this.backlog.jobsWithin(prefix)) raise(key, unindexed);
    for (const resident of this.residents.within(prefix)) {
      const { key, loaded } = resident;
      const { unindexed } = resident.stats();
      if (loaded) states.set(nameOf(key), { unindexed, calibration: loaded.contents.index?.calibration });
      else raise(key, unindexed);
    }

    const summary = { unindexed: 0, recalls: recallTargets.map(() => 1) };
    for (const { unindexed, calibration } of states.values()) {
      summary.unindexed += unindexed;
      if (!calibration) continue;
      summary.recalls = recallTargets.map((target, i) =>
        Math.min(summary.recalls[i]!, measuredRecall(calibration, target)),
      );
    }
    return summary;
  }

  /** Optimizes and checkpoints the collection's partitions that are loaded or that owe work. */
  async optimize({ shard, collection }: CollectionKey): Promise<void> {
    const { residents, backlog } = this;
    const prefix = { shard, collection };
    const listLoaded = (): [string, Task][] =>
      residents.within(prefix).map((resident) => {
        const task = { owner: residents.ownerOf(resident), bytes: resident.memoryBytes };
        return [nameOf(resident.key), task];
      });
    // One that is evicted during the review is neither loaded nor queued after it.
    const loadedBefore = listLoaded();
    await backlog.review();
    const jobs = backlog.jobsWithin(prefix).map((job): [string, Task] => [nameOf(job.key), job]);
    const tasks = new Map([...listLoaded(), ...loadedBefore, ...jobs]);
    await inBatches(tasks.values(), OPTIMIZED_AT_ONCE, ({ owner, bytes }) =>
      residents.maintain(owner, bytes, async ({ upkeep }) => {
        const [job] = backlog.jobsWithin(owner.key);
        if (job) backlog.forget(job);
        await upkeep.optimize();
        if (job) upkeep.requestCheckpoint();
        await upkeep.checkpoint();
      }),
    );
  }

  /** Checkpoints every loaded partition that changed, without waiting until that is due. Failures become events. */
  async checkpoint(): Promise<void> {
    await Promise.all(this.residents.all().map(async ({ loaded }) => loaded?.upkeep.checkpoint()));
  }

  /**
   * Afterwards no file of the engine holds anything of a point that was deleted, overwritten or expired before the
   * call, and the journals of `journaled` are trimmed up to it. `find` gives a handle from `partition`, or
   * undefined for a partition that no longer exists. Reads and writes go on meanwhile.
   */
  purge(
    find: (key: PartitionKey) => Promise<Partition | undefined>,
    journaled: AsyncIterable<PartitionKey> | Iterable<PartitionKey> = [],
  ): Promise<void> {
    const purge = new Purge(this.residents, {
      find: async (key) => {
        const partition = await find(key);
        if (partition === undefined || partition instanceof PartitionHandle) return partition;
        throw new TypeError('a purge needs the handles that Engine.partition gives');
      },
      drop: (key) => this.drop(key),
      journaled,
    });
    return this.purges.run(() => purge.run());
  }

  /** The loaded partitions that are linking their points, and are far behind. */
  longTails(): LongTail[] {
    const { values, leastPoints, mostPoints } = LONG_TAIL;
    return this.residents.budget.workers.flatMap((key) => {
      const resident = this.residents.get(key);
      const points = resident?.loaded?.contents.index?.tail ?? 0;
      if (points <= leastPoints) return [];
      return points > Math.min(values / resident!.settings.dimension, mostPoints) ? [{ key, points }] : [];
    });
  }

  /** For a process that is short of memory: returns what is free to the system, and evicts about so many bytes. */
  relieve(bytes: number): void {
    if (this.closing) return;
    this.residents.budget.giveUp(bytes);
    this.context.runtime.trimMemory().catch(() => undefined);
  }

  /** Of the partitions that are loaded or queued for a load. It reads no file, and yields the event loop as it goes. */
  async unindexedPoints(shard: number): Promise<number> {
    const { residents } = this;
    const queued = this.backlog.jobsWithin({ shard }).filter(({ key }) => !residents.get(key));
    let points = queued.reduce((sum, { unindexed }) => sum + unindexed, 0);
    for (const [nth, resident] of residents.within({ shard }).entries()) {
      if (nth % COUNTED_A_TURN === COUNTED_A_TURN - 1) await new Promise(setImmediate);
      if (residents.get(resident.key) === resident) points += resident.stats().unindexed;
    }
    return points;
  }

  /** Takes the same time for any number of partitions. */
  stats(): EngineStats {
    const { mappedBytes, codeDistances, floatDistances } = this.finalCounts ?? this.context.runtime.stats();
    const { counts, budget } = this.residents;
    return {
      kernel: activeKernel(),
      ...counts,
      backlogPartitions: this.backlog.size,
      memoryBytes: budget.usedBytes,
      budgetBytes: budget.limitBytes,
      mappedBytes,
      ...this.context.packs.stats(),
      codeDistances,
      floatDistances,
    };
  }

  /** Checkpoints what a load would take long to redo, then frees everything. The table must stay open meanwhile. */
  close(): Promise<void> {
    return (this.closing ??= this.shutDown());
  }

  private async shutDown(): Promise<void> {
    await Promise.all([this.residents.close(), this.backlog.close()]);
    await this.context.packs.close();
    this.finalCounts = this.context.runtime.stats();
    this.context.runtime.close();
  }
}
