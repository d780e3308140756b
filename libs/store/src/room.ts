import { randomBytes } from 'node:crypto';
import { open, readdir, rm, stat, statfs } from 'node:fs/promises';
import { join } from 'node:path';

const PROBE_FILE = 'PROBE';
const BLOCK_BYTES = 1 << 20;

/**
 * Rejects unless the disk has room to reopen the database, which rewrites LevelDB's logs as tables and
 * its manifest afresh. Only a real write shows quotas and failing devices, so the cheap checks come first
 * and the write last.
 */
export async function probeRoom(folder: string): Promise<void> {
  let neededBytes = BLOCK_BYTES;
  for (const name of await readdir(folder)) {
    if (name.endsWith('.log') || name.startsWith('MANIFEST')) {
      neededBytes += Math.ceil((await stat(join(folder, name))).size * 1.25);
    }
  }
  const { bavail, bsize } = await statfs(folder);
  if (bavail * bsize < neededBytes) {
    throw new Error(`no space left on device: ${neededBytes} bytes must be free, and ${bavail * bsize} are`);
  }
  const file = await open(join(folder, PROBE_FILE), 'w');
  try {
    await file.truncate(neededBytes);
    const block = randomBytes(BLOCK_BYTES);
    for (let left = neededBytes; left > 0; left -= BLOCK_BYTES) {
      await file.writeFile(block.subarray(0, left));
    }
    await file.sync();
  } finally {
    await file.close();
    await removeProbe(folder);
  }
}

export function removeProbe(folder: string): Promise<void> {
  return rm(join(folder, PROBE_FILE), { force: true });
}
