import { createHash } from 'node:crypto';
import { errorAt, type Site } from '../errors';
import type { Chunks } from '../places/place';
import type { BackupKey } from './encryption';
import { compress, fileHeader, FRAME_BYTES, frameChecksum, MAX_RECORD_BYTES, word } from './frames';
import type { BackupFile } from './manifest';
import { randomId } from './names';

/** Turns records into the bytes of one file, once. */
export class FileEncoder {
  private readonly id = randomId();
  private readonly hash = createHash('sha256');
  private bytes = 0;
  private records = 0;

  constructor(
    private readonly name: string,
    private readonly key: BackupKey | undefined,
    private readonly site: Site,
    private readonly frameBytes = FRAME_BYTES,
  ) {}

  async *encode(records: Chunks): AsyncGenerator<Buffer, void> {
    const header = fileHeader(this.id);
    const cipher = this.key?.forFile(this.id);
    yield this.counted(header);
    let index = 0;
    for await (const plain of this.cut(records)) {
      const compressed = await compress(plain);
      const body = cipher ? cipher.seal(index, compressed) : compressed;
      yield this.counted(
        Buffer.concat([word(body.length), body, word(frameChecksum(header, index++, body))]),
      );
    }
  }

  /** For the manifest, once `encode` has ended. */
  describe(): BackupFile {
    const { name, id, bytes, records } = this;
    return { name, id, bytes, records, sha256: this.hash.digest('hex') };
  }

  /** What it yields is valid until the next step. */
  private async *cut(records: Chunks): AsyncGenerator<Buffer> {
    const frame = Buffer.allocUnsafe(this.frameBytes);
    let filled = 0;
    for await (const record of records) {
      if (record.length > MAX_RECORD_BYTES) {
        const problem = `a record has ${record.length} bytes, and the limit is ${MAX_RECORD_BYTES}`;
        throw errorAt(this.site, 'invalid', problem);
      }
      this.records++;
      for (let rest of [word(record.length), record]) {
        while (rest.length > 0) {
          const taken = Math.min(rest.length, frame.length - filled);
          frame.set(rest.subarray(0, taken), filled);
          rest = rest.subarray(taken);
          filled = (filled + taken) % frame.length;
          if (filled === 0) yield frame;
        }
      }
    }
    if (filled > 0) yield frame.subarray(0, filled);
  }

  private counted(chunk: Buffer): Buffer {
    this.hash.update(chunk);
    this.bytes += chunk.length;
    return chunk;
  }
}
