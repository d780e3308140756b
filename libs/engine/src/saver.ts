import { draftCheckpoint } from './checkpoint';
import type { Contents } from './contents';
import type { Check, Owner, PartitionContext } from './context';
import type { Block } from './packs/block';
import { Places } from './places';
import { remapVectors } from './vector-checkpoint';

/** Fewer points load as fast from their source as from a checkpoint, so they get none. */
export const MIN_SAVED_POINTS = 16;
/** A checkpoint rewrites the whole partition, so it waits for unsaved work in proportion to the points. */
export const WORK_SHARE = { loaded: 1 / 4, unloading: 1 / 32 };
const MIN_WORK = 16;
/** How long the journal of a partition without a checkpoint gets before it is trimmed. */
const TRIMMED_CHANGES = 64;

/** One vacuum can move thousands of loaded partitions, and queries would queue behind all their checksums. */
const remaps = new Places(4);

export function workWorthSaving(points: number, share: number): number {
  return Math.max(MIN_WORK, Math.ceil(share * points));
}

/** Keeps the checkpoint of one loaded partition. Its calls must not overlap each other or any step of indexing. */
export class Saver {
  /** Makes a checkpoint due however little has changed. */
  isRequested: boolean;

  constructor(
    private readonly context: PartitionContext,
    private readonly owner: Owner,
    private readonly contents: Contents,
    private block: Block | undefined,
    /** The table names a block that must be replaced. */
    private hasBadBlock: boolean,
  ) {
    this.isRequested = hasBadBlock;
  }

  /** The index maps a pack file that a vacuum has removed, and so keeps its space in use. */
  get mapsRemovedFile(): boolean {
    const file = this.contents.index?.mappedPack;
    return file !== undefined && !this.context.packs.hasFile(file);
  }

  /** A share of 0 asks whether anything at all has changed. */
  isDue(share: number): boolean {
    const { unsavedWork, points } = this.contents;
    if (this.isRequested) return true;
    if (!this.block) return points.size >= MIN_SAVED_POINTS || unsavedWork >= TRIMMED_CHANGES;
    return unsavedWork >= (share > 0 ? workWorthSaving(points.size, share) : 1);
  }

  /** Writes a checkpoint if the partition is to have one, and trims the journal. */
  async save(check: Check): Promise<void> {
    const { contents, context, owner } = this;
    await contents.expire(owner.source, check);
    check();
    const { unsavedWork, logIndex } = contents;
    const { settings } = owner;
    if (this.block || this.hasBadBlock || contents.points.size >= MIN_SAVED_POINTS) {
      this.block = await context.packs.write(draftCheckpoint(context, contents, owner, check));
      this.hasBadBlock = false;
      check();
    }
    contents.unsavedWork -= unsavedWork;
    this.isRequested = settings !== owner.settings;
    await owner.source.checkpointed(logIndex);
    if (this.block)
      context.report({ type: 'checkpointed', key: owner.key, logIndex, bytes: this.block.bytes });
  }

  /** Leaves nothing in the journal that was applied before the call. True if that took a new block. */
  async saveAll(check: Check): Promise<boolean> {
    const { block } = this;
    if (block && !block.hasDeadVectors && !this.isDue(0))
      await this.owner.source.checkpointed(block.logIndex);
    else await this.save(check);
    return this.block !== block;
  }

  /** Has the index read its vectors from the block. False if the block is not of this index. */
  async remap(check: Check): Promise<boolean> {
    const { block } = this;
    const { index } = this.contents;
    if (!block || !index) return false;
    return remaps.run(() =>
      this.context.packs.read(this.owner.key, block, check, (frames) => remapVectors(index, frames)),
    );
  }

  async releaseRemovedFile(check: Check): Promise<void> {
    while (this.mapsRemovedFile) {
      const file = this.contents.index!.mappedPack;
      // A block that cannot be read is replaced like one that is too old.
      if (!(await this.remap(check).catch(() => false))) {
        await this.save(check);
        await this.remap(check);
      }
      if (this.contents.index!.mappedPack === file) throw new Error(`pack file ${file} is still mapped`);
    }
  }
}
