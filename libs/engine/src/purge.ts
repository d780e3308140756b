import { performance } from 'node:perf_hooks';
import type { Owner } from './context';
import { EngineClosedError } from './errors';
import type { Block } from './packs/block';
import { nameOf } from './partition-key';
import { inBatches } from './places';
import type { Resident } from './resident';
import type { Residents } from './residents';
import type { PartitionKey } from './types';

const PARTITIONS_AT_ONCE = 128;

export interface PurgeScope {
  /** Undefined for a partition that no longer exists. */
  find: (key: PartitionKey) => Promise<Owner | undefined>;
  drop: (key: PartitionKey) => Promise<void>;
  journaled: AsyncIterable<PartitionKey> | Iterable<PartitionKey>;
}

/**
 * One purge. Whatever holds something of a point that was removed before it began is either loaded then or has a
 * block: a load from the source finds no such point. So it goes through the loaded partitions, then the blocks.
 */
export class Purge {
  /** Partitions that were loaded and purged. They may have dead vectors again, but only newer ones. */
  private readonly purged = new Set<string>();
  private rewrittenPartitions = 0;

  constructor(
    private readonly residents: Residents,
    private readonly scope: PurgeScope,
  ) {}

  async run(): Promise<void> {
    const { residents } = this;
    const { packs, runtime, report } = residents.context;
    const startMs = performance.now();
    const purgeAll = (keys: PurgeScope['journaled']): Promise<void> =>
      inBatches(keys, PARTITIONS_AT_ONCE, (key) => this.purgePartition(key));
    await purgeAll(residents.all().map(({ key }) => key));
    for await (const page of packs.table.blocks()) await purgeAll(page.map(({ key }) => key));
    await purgeAll(this.scope.journaled);

    // A dropped partition may still be appending a block.
    await residents.freed();
    await packs.removeGarbage();
    await inBatches(residents.all(), PARTITIONS_AT_ONCE, (resident) => this.releaseFiles(resident));
    await residents.freed();
    this.check();
    await runtime.scrubScratch();
    const { rewrittenPartitions } = this;
    report({ type: 'purged', rewrittenPartitions, seconds: (performance.now() - startMs) / 1000 });
  }

  private check(): void {
    if (this.residents.isClosed) throw new EngineClosedError();
  }

  private async purgePartition(key: PartitionKey): Promise<void> {
    this.check();
    if (this.purged.has(nameOf(key))) return;
    const owner = await this.scope.find(key);
    if (!owner) return this.scope.drop(key);
    const bytes = await this.bytesToLoad(owner);
    if (bytes === undefined) return;
    if (await this.residents.maintain(owner, bytes, ({ upkeep }) => upkeep.purge()))
      this.rewrittenPartitions++;
    this.purged.add(nameOf(key));
  }

  /** Undefined if trimming its journal was all that the partition needed. */
  private async bytesToLoad(owner: Owner): Promise<number | undefined> {
    const { key, source } = owner;
    const { packs } = this.residents.context;
    const residentBytes = (): number | undefined => this.residents.get(key)?.memoryBytes;
    if (residentBytes() !== undefined) return residentBytes();
    const logIndex = source.logIndex();
    const block = await packs.find(key);
    // The block may have been replaced, and its journal trimmed, while the changes were counted.
    if (block && ((await this.isOutdated(block, owner)) || (await packs.find(key))?.seed !== block.seed))
      return block.memoryBytes;
    if (residentBytes() !== undefined) return residentBytes();
    await source.checkpointed(block?.logIndex ?? logIndex);
    return undefined;
  }

  private async isOutdated(block: Block, { source }: Owner): Promise<boolean> {
    return (
      block.hasDeadVectors ||
      block.earliestExpiryMs <= source.timeMs() ||
      block.latestLogIndex > source.logIndex() ||
      (await source.countChanges(block.logIndex, 1)) > 0 ||
      (await source.changesSince(block.logIndex)) === undefined
    );
  }

  /** One that ends meanwhile lets go of everything. */
  private async releaseFiles(resident: Resident): Promise<void> {
    try {
      await resident.ready;
      await resident.loaded?.upkeep.releaseRemovedFile();
    } catch (error) {
      if (!resident.hasEnded) throw error;
    }
  }
}
