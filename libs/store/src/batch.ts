import { giveWay } from '@nearcast/turns';
import { CHECKSUM_BYTES, seal } from './checksum';
import type { Mutation } from './rows';

/**
 * The methods that classic-level's chained batch implements for abstract-level. They are used directly, because
 * both public forms are costly: an array copies every operation in JavaScript, at many times the cost of the
 * write, and a chained batch is good for one write and keeps its native memory until a full collection.
 */
export interface NativeBatch {
  _put(key: Buffer, value: Buffer): void;
  _del(key: Buffer): void;
  _clear(): void;
  _write(options: { sync: boolean }): Promise<void>;
  close(): Promise<void>;
}

/** The most that is handed to LevelDB, or asked of it, in one turn of the event loop. */
export const ROWS_PER_TURN = 512;
const BYTES_PER_TURN = 512 << 10;
/** A batch keeps the memory of its largest write, so one that has grown past this is let go. */
const KEPT_BYTES = 32 << 20;

/** Makes atomic, synced writes through one reused native batch. One write at a time. */
export class BatchWriter {
  private batch: NativeBatch | undefined;
  private scratch = Buffer.alloc(0);

  constructor(private readonly createBatch: () => NativeBatch) {}

  async write(mutations: readonly Mutation[]): Promise<void> {
    const batch = (this.batch ??= this.createBatch());
    let bytes = 0;
    try {
      let turn = { rows: 0, endBytes: BYTES_PER_TURN };
      for (const { key, value } of mutations) {
        if (turn.rows++ === ROWS_PER_TURN || bytes > turn.endBytes) {
          await giveWay();
          turn = { rows: 1, endBytes: bytes + BYTES_PER_TURN };
        }
        if (value === undefined) batch._del(key);
        else batch._put(key, seal(key, value, this.scratchFor(value)));
        bytes += key.length + (value?.length ?? 0);
      }
      await batch._write({ sync: true });
    } finally {
      batch._clear();
      if (bytes > KEPT_BYTES) {
        this.batch = undefined;
        this.scratch = Buffer.alloc(0);
        await batch.close();
      }
    }
  }

  /** The batch copies each value as it gets it, so one buffer serves them all. */
  private scratchFor(value: Uint8Array): Buffer {
    const bytes = value.length + CHECKSUM_BYTES;
    if (bytes > this.scratch.length) this.scratch = Buffer.allocUnsafeSlow(bytes);
    return this.scratch;
  }
}
