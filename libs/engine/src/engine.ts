import { mkdir, readdir, rm } from 'node:fs/promises';
import { availableParallelism } from 'node:os';
import { join } from 'node:path';
import type { Store } from '@nearcast/store';
import { activeKernel, useKernel } from './addon-loader';
import type { PartitionContext } from './context';
import { PartitionDroppedError } from './errors';
import { engineAddon, type NativeRuntime } from './native';
import { PackStore } from './packs/pack-store';
import { LazyPartition } from './partition';
import type {
  Backend,
  EngineEvent,
  EngineStats,
  PartitionSettings,
  Kernel,
  Partition,
  PartitionKey,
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
  /** For building indexes. By default one for each core, up to 8. */
  threads?: number;
  onEvent?: (event: EngineEvent) => void;
}

const MAX_DEFAULT_THREADS = 8;

/** The search indexes of one node. */
export class Engine {
  private readonly partitions = new Map<string, LazyPartition>();
  /** Dropped partitions that are still being freed. */
  private readonly endings = new Set<Promise<void>>();
  private closing: Promise<void> | undefined;
  /** Metrics may still be read after the close. */
  private finalCounts: ReturnType<NativeRuntime['stats']> | undefined;

  private constructor(private readonly context: PartitionContext) {}

  static async open(options: EngineOptions): Promise<Engine> {
    const { folder, table, backend = 'native', kernel, onEvent } = options;
    const { threads = Math.min(availableParallelism(), MAX_DEFAULT_THREADS) } = options;
    if (!Number.isInteger(threads) || threads < 1)
      throw new RangeError(`threads must be at least 1, not ${threads}`);
    const { Runtime } = engineAddon();
    if (kernel) useKernel(kernel);

    const report = (event: EngineEvent): void => onEvent?.(event);
    const scratchFolder = join(folder, 'scratch');
    await mkdir(scratchFolder, { recursive: true });
    const packs = await PackStore.open(folder, table, report);
    // A crash may have left files there.
    for (const name of await readdir(scratchFolder)) await rm(join(scratchFolder, name));
    return new Engine({
      runtime: new Runtime(scratchFolder, threads),
      backend,
      scratchFolder,
      packs,
      report,
    });
  }

  /**
   * A cheap handle, the same for the same key, which loads on first use. Asked again with another m,
   * efConstruction, type or quantization, the partition rebuilds in the background while it serves.
   */
  partition(key: PartitionKey, settings: PartitionSettings, source: PartitionSource): Partition {
    if (this.closing) throw new PartitionDroppedError(key);
    const name = `${key.shard}/${key.collection}/${key.part}`;
    let partition = this.partitions.get(name);
    if (partition) {
      partition.configure(settings, source);
    } else {
      partition = new LazyPartition(this.context, { ...key }, settings, source);
      this.partitions.set(name, partition);
    }
    return partition;
  }

  /**
   * Durably forgets a shard's partitions, or those of one collection on it, with their checkpoints. Calls on
   * their handles reject with PartitionDroppedError.
   */
  async drop({ shard, collection }: { shard: number; collection?: number }): Promise<void> {
    for (const [name, partition] of this.partitions) {
      const { key } = partition;
      if (key.shard !== shard || (collection !== undefined && key.collection !== collection)) continue;
      this.partitions.delete(name);
      // Not awaited: a partition may be waiting for its source, which may be waiting for this call.
      const ending = partition.end({ checkpoint: false }).finally(() => this.endings.delete(ending));
      this.endings.add(ending);
    }
    await this.context.packs.drop({ shard, collection });
  }

  /** Checkpoints every partition that changed, without waiting until that is due. Failures become events. */
  async checkpoint(): Promise<void> {
    await Promise.all(Array.from(this.partitions.values(), (partition) => partition.checkpoint()));
  }

  stats(): EngineStats {
    const { heapBytes, ...counts } = this.finalCounts ?? this.context.runtime.stats();
    let loadedPartitions = 0;
    let memoryBytes = heapBytes;
    for (const partition of this.partitions.values()) {
      if (partition.stats().loaded) loadedPartitions++;
      memoryBytes += partition.memoryBytes;
    }
    return {
      kernel: activeKernel(),
      loadedPartitions,
      memoryBytes,
      packBytes: this.context.packs.bytes,
      ...counts,
    };
  }

  /** Checkpoints what changed, then frees everything. The table must stay open until it resolves. */
  close(): Promise<void> {
    return (this.closing ??= this.shutDown());
  }

  private async shutDown(): Promise<void> {
    const endings = Array.from(this.partitions.values(), (partition) => partition.end({ checkpoint: true }));
    this.partitions.clear();
    await Promise.all([...endings, ...this.endings]);
    await this.context.packs.close();
    this.finalCounts = this.context.runtime.stats();
    this.context.runtime.close();
  }
}
