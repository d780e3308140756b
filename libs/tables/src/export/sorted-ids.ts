import type { FileHandle } from 'node:fs/promises';
import { openScratch, readAt } from '../input/scratch';

const HELD_BYTES = 16 * 2 ** 20;
/** What an id takes in a set beside its characters. */
const ID_OVERHEAD = 64;
const BLOCK_IDS = 512;

interface Block {
  first: Buffer;
  position: number;
  bytes: number;
}

/** A set of ids that are added in the order of their UTF-8. Of all but the latest, memory holds one in 512. */
export class SortedIds {
  private readonly latest = new Set<string>();
  private latestBytes = 0;
  private readonly blocks: Block[] = [];
  private file: FileHandle | undefined;
  private fileBytes = 0;

  constructor(private readonly heldBytes = HELD_BYTES) {}

  async add(ids: readonly string[]): Promise<void> {
    for (const id of ids) {
      this.latest.add(id);
      this.latestBytes += id.length + ID_OVERHEAD;
    }
    if (this.latestBytes > this.heldBytes) await this.spill();
  }

  /** Those of `ids` that were added. */
  async among(ids: readonly string[]): Promise<Set<string>> {
    const found = new Set<string>();
    const sought = new Map<Block, string[]>();
    for (const id of new Set(ids)) {
      if (this.latest.has(id)) found.add(id);
      else {
        const block = this.blockOf(Buffer.from(id));
        if (block) (sought.get(block) ?? sought.set(block, []).get(block)!).push(id);
      }
    }
    for (const [{ position, bytes }, some] of sought) {
      const lines = await readAt(this.file!, position, bytes);
      for (const id of some) if (lines.includes(linesOf([id]))) found.add(id);
    }
    return found;
  }

  async close(): Promise<void> {
    await this.file?.close();
  }

  private async spill(): Promise<void> {
    const ids = [...this.latest];
    const texts: string[] = [];
    for (let at = 0; at < ids.length; at += BLOCK_IDS) {
      const text = linesOf(ids.slice(at, at + BLOCK_IDS));
      const bytes = Buffer.byteLength(text);
      // A small buffer of the shared pool would keep all of that alive.
      const first = Buffer.alloc(Buffer.byteLength(ids[at]!), ids[at]);
      this.blocks.push({ first, position: this.fileBytes, bytes });
      this.fileBytes += bytes;
      texts.push(text);
    }
    await (this.file ??= await openScratch()).appendFile(texts.join(''));
    this.latest.clear();
    this.latestBytes = 0;
  }

  /** The last that does not start after the id. */
  private blockOf(id: Buffer): Block | undefined {
    let [low, high] = [0, this.blocks.length];
    while (low < high) {
      const middle = (low + high) >>> 1;
      if (this.blocks[middle]!.first.compare(id) <= 0) low = middle + 1;
      else high = middle;
    }
    return this.blocks[low - 1];
  }
}

/** JSON has no line break within a string, so an id is found without parsing the block. */
function linesOf(ids: string[]): string {
  return `\n${ids.map((id) => JSON.stringify(id)).join('\n')}\n`;
}
