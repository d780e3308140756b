import { existsSync, readFileSync } from 'node:fs';

export interface Memory {
  /** Resident, without the file pages that the kernel can reclaim. */
  residentBytes: number;
  filePageBytes: number;
}

/** Undefined without Linux's /proc, which alone tells the two kinds of page apart. */
export function memoryOf(pid: number): Memory | undefined {
  const file = `/proc/${pid}/status`;
  if (!existsSync(file)) return undefined;
  const status = readFileSync(file, 'utf8');
  const bytes = (field: string): number =>
    1024 * Number(new RegExp(`^${field}:\\s*(\\d+) kB`, 'm').exec(status)?.[1]);
  const memory = { residentBytes: bytes('RssAnon') + bytes('RssShmem'), filePageBytes: bytes('RssFile') };
  return Number.isNaN(memory.residentBytes + memory.filePageBytes) ? undefined : memory;
}

export function growth(before: Memory | undefined, after: Memory | undefined): Memory | undefined {
  if (!before || !after) return undefined;
  return {
    residentBytes: after.residentBytes - before.residentBytes,
    filePageBytes: after.filePageBytes - before.filePageBytes,
  };
}
