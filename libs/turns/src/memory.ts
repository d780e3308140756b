import { readFileSync } from 'node:fs';
import { totalmem } from 'node:os';

/** The container's limit, or else the machine's memory. */
export function systemMemoryBytes(): number {
  // Without a container's limit, Node reports nothing, 0 or a huge number.
  return Math.min(totalmem(), process.constrainedMemory() || Infinity);
}

/** Resident memory without file pages; undefined where the system does not tell. */
export function anonymousBytes(): number | undefined {
  try {
    const kibibytes = /^RssAnon:\s*(\d+)/m.exec(readFileSync('/proc/self/status', 'latin1'))?.[1];
    return kibibytes === undefined ? undefined : 1024 * Number(kibibytes);
  } catch {
    return undefined;
  }
}
