import type { Check } from '../context';
import { UnusableBlockError } from '../errors';
import type { PartitionKey } from '../types';
import type { Block } from './block';
import { IO_BYTES } from './frames';
import type { OffsetTable, TableEdit } from './offset-table';
import { FILE_HEADER_BYTES, type PackFile } from './pack-file';
import type { PackFolder } from './pack-folder';

/** Emptying a file takes a pass over the whole table, so it waits until this much is to be gained. */
const MIN_GAIN_SHARE = 1 / 8;
const MIN_GAIN_BYTES = 1 << 20;
/** With more files than the first number, the smallest are merged until the second is left. */
const MERGE_ABOVE_FILES = 16;
const MERGE_TO_FILES = 12;
const MAX_MOVE_BYTES = 32 << 20;

interface Entry {
  key: PartitionKey;
  block: Block;
}

interface Hooks {
  check: Check;
  onRemoved: (freedBytes: number) => void;
  /** The file ends before this partition's block does. */
  onLost: (key: PartitionKey) => void;
}

export function garbageOf(file: PackFile, table: OffsetTable): number {
  return Math.max(0, file.size - FILE_HEADER_BYTES - table.usedBytes(file.number));
}

/** The files that are worth emptying now. */
export function filesToVacuum(folder: PackFolder, table: OffsetTable): PackFile[] {
  const used = (file: PackFile): number => table.usedBytes(file.number);
  // What a writer has appended is not in the table yet, and would pass for garbage.
  const files = folder.all().filter((file) => !folder.hasWriter(file));
  const halfDead = files.filter((file) => garbageOf(file, table) >= used(file));
  const gainBytes = halfDead.reduce((sum, file) => sum + garbageOf(file, table), 0);
  const isWorthIt = gainBytes >= Math.max(MIN_GAIN_BYTES, MIN_GAIN_SHARE * folder.bytes);
  const count = folder.all().length;
  const smallest = files.sort((a, b) => used(a) - used(b));
  return smallest.filter(
    (file, rank) =>
      used(file) === 0 ||
      !file.isSound ||
      (isWorthIt && halfDead.includes(file)) ||
      (count > MERGE_ABOVE_FILES && rank < count - MERGE_TO_FILES),
  );
}

/** Goes by the entries. The table's counts still include a block whose entry was damaged and then replaced. */
export async function filesWithGarbage(folder: PackFolder, table: OffsetTable): Promise<PackFile[]> {
  const used = new Map<number, number>();
  for await (const page of table.blocks())
    for (const { block } of page) used.set(block.file, (used.get(block.file) ?? 0) + block.bytes);
  return folder.all().filter((file) => file.size !== FILE_HEADER_BYTES + (used.get(file.number) ?? 0));
}

/**
 * Moves the live blocks out of files and removes those files, while other blocks are written, read and dropped.
 * A crash at any point leaves only dead bytes behind.
 */
export function vacuum(
  folder: PackFolder,
  table: OffsetTable,
  files: readonly PackFile[],
  hooks: Hooks,
): Promise<void> {
  return folder.whileSealed(files, async () => {
    // The emptiest go first: on a full disk they make the room that the others need.
    for (const file of files.toSorted((a, b) => table.usedBytes(a.number) - table.usedBytes(b.number))) {
      const movedBytes = await evacuate(folder, table, file, hooks);
      await folder.remove(file);
      hooks.onRemoved(file.size - movedBytes);
    }
  });
}

async function evacuate(
  folder: PackFolder,
  table: OffsetTable,
  from: PackFile,
  { check, onLost }: Hooks,
): Promise<number> {
  let movedBytes = 0;
  if (table.usedBytes(from.number) === 0) return movedBytes;
  for await (const page of table.blocks()) {
    check();
    const entries = page.filter(({ block }) => block.file === from.number);
    while (entries.length > 0) {
      await folder.withWritable(async (to) => {
        const startSize = to.size;
        const edits = await copySome(entries, from, to, check);
        await table.commit(edits);
        for (const { key, block } of edits) if (block === undefined) onLost(key);
        movedBytes += to.size - startSize;
      });
    }
  }
  return movedBytes;
}

/** Takes entries off the list, and gives the edits that point them at synced copies. */
async function copySome(entries: Entry[], from: PackFile, to: PackFile, check: Check): Promise<TableEdit[]> {
  const startSize = to.size;
  const edits: TableEdit[] = [];
  try {
    while (entries.length > 0 && to.size - startSize < MAX_MOVE_BYTES) {
      const { key, block } = entries.shift()!;
      edits.push({
        key,
        block: await copyBlock(block, from, to, check),
        isWanted: (present) => present?.file === block.file && present.offset === block.offset,
      });
    }
    await to.sync();
    return edits;
  } catch (error) {
    await to.cutBack(startSize);
    throw error;
  }
}

/**
 * Checksums do not depend on a block's place, so damage is carried along and found when the block is read.
 * Undefined if the file ends before the block does.
 */
async function copyBlock(
  block: Block,
  from: PackFile,
  to: PackFile,
  check: Check,
): Promise<Block | undefined> {
  const offset = to.size;
  try {
    for (let done = 0; done < block.bytes; done += IO_BYTES) {
      check();
      await to.append(await from.read(block.offset + done, Math.min(IO_BYTES, block.bytes - done)));
    }
  } catch (error) {
    if (!(error instanceof UnusableBlockError)) throw error;
    await to.cutBack(offset);
    return undefined;
  }
  return { ...block, file: to.number, offset };
}
