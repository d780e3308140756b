import type { FileHandle } from 'node:fs/promises';
import { crc32 } from 'node:zlib';
import { openScratch, readAt } from '../input/scratch';

const BUCKETS = 256;
const HELD_CHARACTERS = 2 ** 20;

export interface Repeat {
  id: string;
  tenant: string | undefined;
  place: string;
  earlier: string;
}

/**
 * Finds the rows that share an id, exactly. Ids are dealt into buckets and moved to a temporary file, so that in
 * the end only one bucket's are in memory at a time.
 */
export class RepeatFinder {
  private held = emptyBuckets();
  private heldCharacters = 0;
  private file: FileHandle | undefined;
  private fileBytes = 0;
  /** For each move to the file: where each bucket starts, and where the last ends. */
  private readonly runs: Float64Array[] = [];

  constructor(private readonly mostHeld = HELD_CHARACTERS) {}

  async add({ place, id, tenant }: Omit<Repeat, 'earlier'>): Promise<void> {
    const key = JSON.stringify(tenant === undefined ? [id] : [id, tenant]);
    this.held[crc32(key) % BUCKETS]!.push(`${key}\t${place}\n`);
    this.heldCharacters += key.length + place.length;
    if (this.heldCharacters > this.mostHeld) await this.spill();
  }

  /** The repeats of one id come in the order of the file. */
  async *repeats(): AsyncIterable<Repeat> {
    for (const [bucket, held] of this.held.entries()) {
      const places = new Map<string, string>();
      for (const run of [...this.runs, undefined]) {
        const text = run
          ? String(await readAt(this.file!, run[bucket]!, run[bucket + 1]! - run[bucket]!))
          : held.join('');
        for (const entry of text.split('\n').slice(0, -1)) {
          const [key, place] = entry.split('\t') as [string, string];
          const earlier = places.get(key);
          places.set(key, place);
          if (earlier === undefined) continue;
          const [id, tenant] = JSON.parse(key) as [string, string?];
          yield { id, tenant, place, earlier };
        }
      }
    }
  }

  async close(): Promise<void> {
    await this.file?.close();
  }

  private async spill(): Promise<void> {
    const parts = this.held.map((entries) => Buffer.from(entries.join('')));
    [this.held, this.heldCharacters] = [emptyBuckets(), 0];
    this.runs.push(Float64Array.of(this.fileBytes, ...parts.map(({ length }) => (this.fileBytes += length))));
    await (this.file ??= await openScratch()).appendFile(Buffer.concat(parts));
  }
}

function emptyBuckets(): string[][] {
  return Array.from({ length: BUCKETS }, () => []);
}
