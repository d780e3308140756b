import { IO_BYTES } from './frames';
import type { BlockAddress, OffsetTable, TableEntry } from './offset-table';
import { FILE_HEADER_BYTES, type PackFile } from './pack-file';
import type { PackFolder } from './pack-folder';

/**
 * Moves the live blocks out of files that are mostly dead, and removes those files. A crash at any point
 * leaves only dead bytes behind. Nothing else may write meanwhile.
 */
export async function vacuum(
  folder: PackFolder,
  table: OffsetTable,
  isStopped: () => boolean,
): Promise<void> {
  const liveBytes = new Map<number, number>();
  for await (const page of table.pages()) {
    for (const { block } of page) liveBytes.set(block.file, (liveBytes.get(block.file) ?? 0) + block.bytes);
  }
  const live = (file: PackFile): number => liveBytes.get(file.number) ?? 0;
  const mostlyDead = folder
    .all()
    .filter((file) => 2 * live(file) <= file.size - FILE_HEADER_BYTES || !file.isSound);
  for (const file of mostlyDead) folder.seal(file);

  // The emptiest go first: on a full disk they make the room that the others need.
  for (const file of mostlyDead.sort((a, b) => live(a) - live(b))) {
    if (live(file) > 0) await evacuate(folder, table, file, isStopped);
    if (isStopped()) return;
    await folder.remove(file);
  }
}

async function evacuate(
  folder: PackFolder,
  table: OffsetTable,
  from: PackFile,
  isStopped: () => boolean,
): Promise<void> {
  for await (const page of table.pages()) {
    const entries = page.filter(({ block }) => block.file === from.number);
    if (entries.length === 0) continue;
    const to = await folder.writable();
    const startSize = to.size;
    const moved: TableEntry[] = [];
    try {
      for (const { key, block } of entries) {
        if (isStopped()) break;
        const isWhole = block.offset + block.bytes <= from.size;
        moved.push({ key, block: isWhole ? await copyBlock(block, from, to) : undefined });
      }
      await to.sync();
    } catch (error) {
      await to.cutBack(startSize);
      throw error;
    }
    await table.write(moved);
    if (isStopped()) return;
  }
}

/** Checksums do not depend on a block's place, so damage is carried along and found when the block is read. */
async function copyBlock(block: BlockAddress, from: PackFile, to: PackFile): Promise<BlockAddress> {
  const offset = to.size;
  for (let done = 0; done < block.bytes; done += IO_BYTES) {
    await to.append(await from.read(block.offset + done, Math.min(IO_BYTES, block.bytes - done)));
  }
  return { ...block, file: to.number, offset };
}
