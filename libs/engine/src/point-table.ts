import type { NativeRuntime } from './native';
import { timeSlice } from './time-slice';

export const NO_SLOT = -1;

// The fields of a slot lie side by side, so a hit costs one cache miss for all of them.
const VERSION = 0;
const PAYLOAD_ADDRESS = 1;
const PAYLOAD_BYTES = 2;
const NODE = 3;
const NEXT = 4;
const PREVIOUS = 5;
const FIELDS = 6;

/** An id, its map entry and its slot, roughly, for an id of some 20 characters. */
const HEAP_BYTES_PER_POINT = 100;
const FREE_BATCH_SLOTS = 1024;

/** A point whose vector is already in the index. */
export interface PlacedPoint {
  id: string;
  version: number;
  node: number;
  payload: Uint8Array;
}

let references = new Float64Array(256);

/**
 * The points of a partition. Each has a slot, which is stable while the point exists. Points with identical
 * vectors have one node, and their slots form a list. Payloads are in the runtime's file-backed memory.
 */
export class PointTable {
  private readonly slots = new Map<string, number>();
  private readonly ids: (string | undefined)[] = [];
  private fields = new Float64Array(4 * FIELDS);
  private firstSlots = new Int32Array(4).fill(NO_SLOT);
  /** Free slots are listed through NEXT. */
  private freeSlot = NO_SLOT;

  constructor(private readonly runtime: NativeRuntime) {}

  get size(): number {
    return this.slots.size;
  }

  /** One more than the highest slot ever used. */
  get slotCount(): number {
    return this.ids.length;
  }

  get memoryBytes(): number {
    return this.size * HEAP_BYTES_PER_POINT + this.fields.byteLength + this.firstSlots.byteLength;
  }

  /** Undefined for a free slot. */
  idAt(slot: number): string | undefined {
    return this.ids[slot];
  }

  versionAt(slot: number): number {
    return this.fields[slot * FIELDS + VERSION]!;
  }

  nodeAt(slot: number): number {
    return this.fields[slot * FIELDS + NODE]!;
  }

  payloadBytesAt(slot: number): number {
    return this.fields[slot * FIELDS + PAYLOAD_BYTES]!;
  }

  firstSlotOf(node: number): number {
    return this.firstSlots[node] ?? NO_SLOT;
  }

  /** The next slot of the same node. */
  slotAfter(slot: number): number {
    return this.fields[slot * FIELDS + NEXT]! | 0;
  }

  /** Copies of the payloads, one after the other. */
  readPayloads(slots: readonly number[]): Buffer {
    if (references.length < 2 * slots.length) references = new Float64Array(4 * slots.length);
    let totalBytes = 0;
    for (let i = 0; i < slots.length; i++) {
      references[2 * i] = this.fields[slots[i]! * FIELDS + PAYLOAD_ADDRESS]!;
      totalBytes += references[2 * i + 1] = this.payloadBytesAt(slots[i]!);
    }
    const payloads = Buffer.allocUnsafe(totalBytes);
    if (totalBytes > 0) this.runtime.readPayloads(references, slots.length, payloads);
    return payloads;
  }

  /** Puts points and deletes ids, in order. Returns the nodes that are left without a point. */
  write(changes: readonly (PlacedPoint | string)[]): number[] {
    const addresses = this.runtime.storePayloads(
      changes.filter((change) => typeof change !== 'string').map((point) => point.payload),
    );
    const vacated: number[] = [];
    const outdated: number[] = [];
    let stored = 0;
    for (const change of changes) {
      const id = typeof change === 'string' ? change : change.id;
      const slot = this.slots.get(id);
      if (slot !== undefined) {
        vacated.push(this.nodeAt(slot));
        outdated.push(...this.payloadReference(slot));
        this.unlink(slot);
      }
      if (typeof change !== 'string') this.fill(slot ?? this.allocate(id), change, addresses[stored++]!);
      else if (slot !== undefined) this.release(slot, id);
    }
    this.freePayloads(outdated);
    return vacated.filter((node) => this.firstSlotOf(node) === NO_SLOT);
  }

  /** Follows the nodes into a rebuilt index of `nodeCount` nodes. */
  renumber(newNodes: Uint32Array, nodeCount: number): void {
    this.firstSlots = new Int32Array(nodeCount).fill(NO_SLOT);
    for (let slot = 0; slot < this.ids.length; slot++) {
      if (this.ids[slot] === undefined) continue;
      const node = newNodes[this.nodeAt(slot)]!;
      this.fields[slot * FIELDS + NODE] = node;
      if (this.fields[slot * FIELDS + PREVIOUS] === NO_SLOT) this.firstSlots[node] = slot;
    }
  }

  /** The table must not be used again. */
  async dispose(): Promise<void> {
    for (let from = 0; from < this.ids.length; from += FREE_BATCH_SLOTS) {
      await timeSlice.pace();
      const batch = this.ids.slice(from, from + FREE_BATCH_SLOTS);
      this.freePayloads(batch.flatMap((id, i) => (id === undefined ? [] : this.payloadReference(from + i))));
    }
  }

  private payloadReference(slot: number): [address: number, bytes: number] {
    return [this.fields[slot * FIELDS + PAYLOAD_ADDRESS]!, this.payloadBytesAt(slot)];
  }

  private freePayloads(pairs: number[]): void {
    if (pairs.length > 0) this.runtime.freePayloads(Float64Array.from(pairs), pairs.length / 2);
  }

  private allocate(id: string): number {
    const slot = this.freeSlot === NO_SLOT ? this.ids.length : this.freeSlot;
    if (slot === this.freeSlot) this.freeSlot = this.slotAfter(slot);
    if (slot * FIELDS === this.fields.length) {
      const grown = new Float64Array(2 * this.fields.length);
      grown.set(this.fields);
      this.fields = grown;
    }
    this.ids[slot] = id;
    this.slots.set(id, slot);
    return slot;
  }

  private release(slot: number, id: string): void {
    this.slots.delete(id);
    this.ids[slot] = undefined;
    this.fields[slot * FIELDS + NEXT] = this.freeSlot;
    this.freeSlot = slot;
  }

  private fill(slot: number, { version, node, payload }: PlacedPoint, payloadAddress: number): void {
    if (node >= this.firstSlots.length) {
      const grown = new Int32Array(2 * node + 1).fill(NO_SLOT);
      grown.set(this.firstSlots);
      this.firstSlots = grown;
    }
    const next = this.firstSlotOf(node);
    const row = slot * FIELDS;
    this.fields[row + VERSION] = version;
    this.fields[row + PAYLOAD_ADDRESS] = payloadAddress;
    this.fields[row + PAYLOAD_BYTES] = payload.length;
    this.fields[row + NODE] = node;
    this.fields[row + NEXT] = next;
    this.fields[row + PREVIOUS] = NO_SLOT;
    if (next !== NO_SLOT) this.fields[next * FIELDS + PREVIOUS] = slot;
    this.firstSlots[node] = slot;
  }

  private unlink(slot: number): void {
    const next = this.slotAfter(slot);
    const previous = this.fields[slot * FIELDS + PREVIOUS]!;
    if (next !== NO_SLOT) this.fields[next * FIELDS + PREVIOUS] = previous;
    if (previous === NO_SLOT) this.firstSlots[this.nodeAt(slot)] = next;
    else this.fields[previous * FIELDS + NEXT] = next;
  }
}
