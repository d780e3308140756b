import type { NativeRuntime } from '../native';
import { bytesOf, NO_BYTES, NO_DOUBLES, NO_WORDS, type TableMemory } from './table-memory';

let references = new Float64Array(256);

/** Where the payload of each slot lies in the runtime's file-backed memory. Empty until a point has one. */
export class PayloadColumn {
  totalBytes = 0;
  private addresses = NO_DOUBLES;
  private sizes = NO_WORDS;
  private slots = 0;

  constructor(
    private readonly memory: TableMemory,
    private readonly runtime: NativeRuntime,
  ) {}

  resize(slots: number): void {
    this.slots = slots;
    if (this.sizes.length > 0) this.allocate();
  }

  sizeAt(slot: number): number {
    return this.sizes.length > 0 ? this.sizes[slot]! : 0;
  }

  /** The slot must have no payload. */
  set(slot: number, address: number, size: number): void {
    if (size === 0) return;
    if (this.sizes.length === 0) this.allocate();
    this.addresses[slot] = address;
    this.sizes[slot] = size;
    this.totalBytes += size;
  }

  /** Adds the slot's payload to `outdated`, which the caller passes to `free`. */
  clear(slot: number, outdated: number[]): void {
    const size = this.sizeAt(slot);
    if (size === 0) return;
    outdated.push(this.addresses[slot]!, size);
    this.sizes[slot] = 0;
    this.totalBytes -= size;
  }

  free(outdated: number[]): void {
    if (outdated.length > 0) this.runtime.freePayloads(new Float64Array(outdated), outdated.length / 2);
  }

  /** Copies, one after the other. */
  read(slots: readonly number[]): Buffer {
    if (this.sizes.length === 0) return NO_BYTES;
    if (references.length < 2 * slots.length) references = new Float64Array(4 * slots.length);
    let totalBytes = 0;
    for (let i = 0; i < slots.length; i++) {
      references[2 * i] = this.addresses[slots[i]!]!;
      totalBytes += references[2 * i + 1] = this.sizes[slots[i]!]!;
    }
    const payloads = Buffer.allocUnsafe(totalBytes);
    if (totalBytes > 0) this.runtime.readPayloads(references, slots.length, payloads);
    return payloads;
  }

  /** Both frames are empty if no slot has a payload. */
  encode(from: number, end: number, isKept: (slot: number) => boolean): [Uint8Array, Uint8Array] {
    if (this.sizes.length === 0) return [NO_BYTES, NO_BYTES];
    const sizes = new Uint32Array(end - from);
    const kept: number[] = [];
    for (let slot = from; slot < end; slot++) {
      if (!isKept(slot)) continue;
      sizes[slot - from] = this.sizes[slot]!;
      kept.push(slot);
    }
    return [bytesOf(sizes), this.read(kept)];
  }

  restore(from: number, end: number, sizeFrame: Uint8Array, payloads: Uint8Array): void {
    if (payloads.length === 0) return;
    if (this.sizes.length === 0) this.allocate();
    const { sizes, addresses } = this;
    bytesOf(sizes).set(sizeFrame, 4 * from);
    this.totalBytes += payloads.length;
    let address = this.runtime.storePayloadRun(payloads);
    if (address !== 0) {
      for (let slot = from; slot < end; address += sizes[slot++]!) addresses[slot] = address;
      return;
    }
    // The disk is full, so each payload goes to the heap, where it must be a record of its own.
    let offset = 0;
    const pieces = Array.from(sizes.subarray(from, end), (size) =>
      payloads.subarray(offset, (offset += size)),
    );
    addresses.set(this.runtime.storePayloads(pieces), from);
  }

  private allocate(): void {
    this.addresses = this.memory.resize(this.addresses, this.slots);
    this.sizes = this.memory.resize(this.sizes, this.slots);
  }
}
