import { NO_BYTES, structTags } from '@nearcast/proto';
import { Reader } from 'protobufjs/minimal';
import type { Steps } from '../calls/pacer';

const { ENTRY_KEY, LIST_VALUE, STRUCT_VALUE } = structTags;
const MEMBERS_PER_STEP = 512;

interface Entry {
  key: string;
  start: number;
  end: number;
}

/**
 * A copy of a Struct that passed checkStruct, with the keys of each object in the order of their bytes. A protobuf
 * library may write them in another order each time. Moving entries changes no length, so no value is decoded.
 */
export function* sortedStruct(struct: Uint8Array | undefined): Steps<Uint8Array> {
  if (struct === undefined) return NO_BYTES;
  const bytes = Buffer.from(struct);
  yield* new Sorter(bytes).entries(bytes.length);
  return bytes;
}

class Sorter {
  private readonly reader: Reader;
  private members = 0;

  constructor(private readonly bytes: Buffer) {
    this.reader = Reader.create(bytes);
  }

  *entries(end: number): Steps<void> {
    const { bytes, reader } = this;
    const entries: Entry[] = [];
    while (reader.pos < end) {
      const entry = { key: '', start: reader.pos, end: this.enterField() };
      while (reader.pos < entry.end) {
        const isKey = bytes[reader.pos] === ENTRY_KEY;
        const fieldEnd = this.enterField();
        if (isKey) entry.key = bytes.toString('latin1', reader.pos, fieldEnd);
        else if (this.isAtNested()) yield* this.nested();
        reader.pos = fieldEnd;
      }
      entries.push(entry);
      if (++this.members % MEMBERS_PER_STEP === 0) yield;
    }
    if (entries.every(({ key }, at) => at === 0 || entries[at - 1]!.key <= key)) return;
    const { start } = entries[0]!;
    entries.sort((a, b) => Number(a.key > b.key) - Number(a.key < b.key));
    bytes.set(Buffer.concat(entries.map((entry) => bytes.subarray(entry.start, entry.end))), start);
  }

  private *items(end: number): Steps<void> {
    while (this.reader.pos < end) {
      const itemEnd = this.enterField();
      if (this.isAtNested()) yield* this.nested();
      this.reader.pos = itemEnd;
      if (++this.members % MEMBERS_PER_STEP === 0) yield;
    }
  }

  private isAtNested(): boolean {
    const tag = this.bytes[this.reader.pos];
    return tag === STRUCT_VALUE || tag === LIST_VALUE;
  }

  private nested(): Steps<void> {
    const isList = this.bytes[this.reader.pos] === LIST_VALUE;
    const end = this.enterField();
    return isList ? this.items(end) : this.entries(end);
  }

  /** Passes a tag and a length, and returns where the field ends. */
  private enterField(): number {
    const length = this.reader.skip(1).uint32();
    return this.reader.pos + length;
  }
}
