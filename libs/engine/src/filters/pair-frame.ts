import { asBytes, asUint32s } from '../packs/frames';
import type { Keywords } from './keywords';
import type { Run } from './sorted-pairs';

/**
 * Some pairs of an index in a checkpoint: their number (u32), the slots (u32), the keys (f64) and, for
 * keywords, a JSON array of strings that the keys are positions in. Codes are not saved, since one may pass
 * to another keyword while the checkpoint is written.
 */
export class PairFrame {
  private readonly keys: number[] = [];
  private readonly slots: number[] = [];
  private readonly strings: string[] = [];

  constructor(private readonly keywords: Keywords | undefined) {}

  static decode(frame: Buffer): { keys: Float64Array; slots: Uint32Array; strings: string[] | undefined } {
    const size = frame.readUInt32LE(0);
    const keysStart = 4 + 4 * size;
    const keysEnd = keysStart + 8 * size;
    return {
      slots: asUint32s(frame.subarray(4, keysStart)),
      keys: new Float64Array(new Uint8Array(frame.subarray(keysStart, keysEnd)).buffer),
      strings: keysEnd < frame.length ? (JSON.parse(frame.toString('utf8', keysEnd)) as string[]) : undefined,
    };
  }

  get size(): number {
    return this.slots.length;
  }

  /** Returns the new size. */
  add({ keys, slots, from, to }: Run): number {
    for (let i = from; i < to; i++) {
      if (this.keywords && (i === from || keys[i] !== keys[i - 1]))
        this.strings.push(this.keywords.keywordOf(keys[i]!));
      this.keys.push(this.keywords ? this.strings.length - 1 : keys[i]!);
      this.slots.push(slots[i]!);
    }
    return this.size;
  }

  encode(): Buffer {
    return Buffer.concat([
      asBytes(Uint32Array.of(this.size)),
      asBytes(Uint32Array.from(this.slots)),
      new Uint8Array(Float64Array.from(this.keys).buffer),
      Buffer.from(this.keywords ? JSON.stringify(this.strings) : ''),
    ]);
  }
}
