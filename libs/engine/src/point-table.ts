import type { Check } from './context';
import type { NativeRuntime } from './native';
import { asUint32s, type FrameReader } from './packs/frames';
import { ExpiryColumn } from './points/expiry-column';
import { IdColumn, MAX_ID_BYTES } from './points/id-column';
import { IdLookup } from './points/id-lookup';
import { NO_NODE, NO_SLOT, NodeColumn } from './points/node-column';
import { PayloadColumn } from './points/payload-column';
import { bytesOf, NO_DOUBLES, roomFor, TableMemory } from './points/table-memory';
import { timeSlice } from './time-slice';

export { MAX_ID_BYTES, NO_NODE, NO_SLOT };

const SLOTS_PER_STEP = 4096;
const PAYLOAD_BYTES_PER_FRAME = 512 * 1024;

/** A point whose vector is already in the index. */
export interface PlacedPoint {
  id: string;
  version: number;
  node: number;
  payload: Uint8Array;
  expiresAtMs?: number | undefined;
}

/** An id deletes its point, and so does a live slot. */
export type Edit = PlacedPoint | string | number;

const encodedId = Buffer.allocUnsafeSlow(MAX_ID_BYTES);

/**
 * The points of a partition, in columns with no object for any point. Each has a slot, which is stable while the
 * point exists. Points with identical vectors have one node, and their slots form a list.
 */
export class PointTable {
  size = 0;
  /** One more than the highest slot ever used. */
  slotCount = 0;
  private readonly memory: TableMemory;
  private readonly ids: IdColumn;
  private readonly lookup: IdLookup;
  private readonly nodes: NodeColumn;
  private readonly payloads: PayloadColumn;
  private readonly expiries: ExpiryColumn;
  /** Of a free slot, the next free one. */
  private versions = NO_DOUBLES;
  private freeSlot = NO_SLOT;
  /** Meanwhile no slot is used again, or an id that was deleted and put back could be saved in two. */
  private isSaving = false;

  constructor(private readonly runtime: NativeRuntime) {
    this.memory = new TableMemory(runtime);
    this.ids = new IdColumn(this.memory);
    this.lookup = new IdLookup(this.memory, this.ids);
    this.nodes = new NodeColumn(this.memory);
    this.payloads = new PayloadColumn(this.memory, runtime);
    this.expiries = new ExpiryColumn(this.memory);
  }

  get memoryBytes(): number {
    return this.memory.bytes;
  }

  get payloadBytes(): number {
    return this.payloads.totalBytes;
  }

  /** No point expires before this. */
  get earliestExpiryMs(): number {
    return this.expiries.earliestMs;
  }

  isLive(slot: number): boolean {
    return this.ids.has(slot);
  }

  /** Decodes a new string. Undefined for a free slot. */
  idAt(slot: number): string | undefined {
    return this.ids.has(slot) ? this.ids.get(slot) : undefined;
  }

  /** The slots must be live. */
  idsAt(slots: readonly number[]): string[] {
    return this.ids.getMany(slots);
  }

  /** Orders two live slots as compareIds orders their ids. */
  compareIds(a: number, b: number): number {
    return this.ids.compare(a, b);
  }

  /** NO_SLOT if there is no such point. The first call builds the lookup, unless `prepare` has. */
  slotOf(id: string): number {
    this.lookup.prepare(this.slotCount, 0, Infinity);
    return this.lookup.find(encodedId, encodedId.write(id));
  }

  versionAt(slot: number): number {
    return this.versions[slot]!;
  }

  nodeAt(slot: number): number {
    return this.nodes.get(slot);
  }

  payloadBytesAt(slot: number): number {
    return this.payloads.sizeAt(slot);
  }

  firstSlotOf(node: number): number {
    return this.nodes.firstSlotOf(node);
  }

  /** The next slot of the same node. */
  slotAfter(slot: number): number {
    return this.nodes.slotAfter(slot);
  }

  /** Copies of the payloads, one after the other. */
  readPayloads(slots: readonly number[]): Buffer {
    return this.payloads.read(slots);
  }

  /** Moves the columns into memory that the system can page out, or back. */
  setPaged(isPaged: boolean): void {
    if (isPaged === this.memory.isPaged) return;
    this.memory.isPaged = isPaged;
    this.lookup.clear();
    this.resize(this.versions.length);
  }

  /** Does in turns what a `write` of `count` edits would otherwise do at once. */
  async prepare(count: number, check: Check): Promise<void> {
    while (!this.lookup.prepare(this.slotCount, count, SLOTS_PER_STEP)) {
      await timeSlice.pace();
      check();
    }
  }

  /**
   * Makes the edits in order, and calls `onEdit` after each that put or deleted a point. Returns the nodes that
   * are left without a point.
   */
  write(edits: readonly Edit[], onEdit?: (slot: number, position: number) => void): number[] {
    const points = edits.filter((edit) => typeof edit === 'object');
    if (edits.some((edit) => typeof edit !== 'number')) {
      this.lookup.prepare(this.slotCount, points.length, Infinity);
    }
    const addresses = this.runtime.storePayloads(points.map((point) => point.payload));
    const vacated: number[] = [];
    const outdated: number[] = [];
    let stored = 0;
    edits.forEach((edit, position) => {
      const idBytes =
        typeof edit === 'number' ? 0 : encodedId.write(typeof edit === 'string' ? edit : edit.id);
      let slot = typeof edit === 'number' ? edit : this.lookup.find(encodedId, idBytes);
      if (slot !== NO_SLOT) {
        vacated.push(this.nodes.get(slot));
        this.nodes.unlink(slot);
        this.payloads.clear(slot, outdated);
      }
      if (typeof edit === 'object') {
        if (slot === NO_SLOT) slot = this.allocate(idBytes);
        this.versions[slot] = edit.version;
        this.nodes.link(slot, edit.node);
        this.payloads.set(slot, addresses[stored++]!, edit.payload.length);
        this.expiries.set(slot, edit.expiresAtMs);
      } else if (slot !== NO_SLOT) {
        this.release(slot);
      }
      if (slot !== NO_SLOT) onEdit?.(slot, position);
    });
    this.payloads.free(outdated);
    return vacated.filter((node) => node !== NO_NODE && this.firstSlotOf(node) === NO_SLOT);
  }

  /** Some of the slots that have expired, as long as `accepts` agrees. The caller must delete them at once. */
  takeExpired(nowMs: number, accepts: (slot: number) => boolean): number[] {
    return this.expiries.takeDue(nowMs, accepts);
  }

  /** Follows the nodes into a rebuilt index of `nodeCount` nodes. */
  renumber(newNodes: Uint32Array, nodeCount: number): void {
    this.nodes.renumber(newNodes, nodeCount);
  }

  /** Writes may go on meanwhile. A point whose node is not among the first `nodeCount` is left out. */
  async *save(nodeCount: number, check: Check): AsyncIterable<Uint8Array> {
    const isKept = (slot: number): boolean =>
      this.isLive(slot) && (this.nodeAt(slot) < nodeCount || this.nodeAt(slot) === NO_NODE);
    let { slotCount } = this;
    while (slotCount > 0 && !this.isLive(slotCount - 1)) slotCount--;
    this.isSaving = true;
    try {
      yield bytesOf(Uint32Array.of(slotCount, this.ids.usedWords + slotCount - this.size));
      for (let from = 0, end = 0; from < slotCount; from = end) {
        await timeSlice.pace();
        check();
        const last = Math.min(slotCount, from + SLOTS_PER_STEP);
        for (let bytes = 0; end < last && bytes < PAYLOAD_BYTES_PER_FRAME;)
          bytes += this.payloadBytesAt(end++);
        // All columns of a slot are read in one step.
        yield* [
          bytesOf(this.versions.slice(from, end)),
          this.ids.encode(from, end, isKept),
          this.nodes.encode(from, end, isKept),
          this.expiries.encode(from, end, isKept),
          ...this.payloads.encode(from, end, isKept),
        ];
      }
    } finally {
      this.isSaving = false;
    }
  }

  /** Fills an empty table with what `save` gave. Every point gets its old slot. */
  async restore(frames: FrameReader, nodeCount: number): Promise<void> {
    const [slotCount = 0, idWords = 0] = asUint32s(await frames.next());
    this.resize(slotCount, idWords, nodeCount);
    for (let from = 0; from < slotCount; from = this.slotCount) {
      const versions = await frames.next();
      const end = (this.slotCount = from + versions.length / 8);
      bytesOf(this.versions).set(versions, 8 * from);
      this.ids.restore(from, end, await frames.next());
      this.nodes.restore(from, end, await frames.next());
      this.expiries.restore(from, end, await frames.next());
      this.payloads.restore(from, end, await frames.next(), await frames.next());
      this.countRestored(from, end);
    }
  }

  /** The table must not be used again. */
  async dispose(): Promise<void> {
    for (let slot = 0; this.payloads.totalBytes > 0;) {
      if (slot > 0) await timeSlice.pace();
      const outdated: number[] = [];
      const end = Math.min(this.slotCount, slot + SLOTS_PER_STEP);
      while (slot < end) this.payloads.clear(slot++, outdated);
      this.payloads.free(outdated);
    }
    this.size = this.slotCount = 0;
    this.lookup.clear();
    this.resize(0, 0, 0);
  }

  private resize(slots: number, idWords?: number, nodeCount?: number): void {
    this.versions = this.memory.resize(this.versions, slots);
    this.ids.resize(slots, idWords);
    this.nodes.resize(slots, nodeCount);
    this.payloads.resize(slots);
    this.expiries.resize(slots);
  }

  private countRestored(from: number, end: number): void {
    for (let slot = from; slot < end; slot++) {
      if (this.isLive(slot)) this.size++;
      else this.listAsFree(slot);
    }
  }

  /** A slot for the id in `encodedId`. */
  private allocate(idBytes: number): number {
    let slot = this.freeSlot;
    if (slot !== NO_SLOT && !this.isSaving) {
      this.freeSlot = this.versions[slot]! | 0;
    } else {
      if (this.slotCount === this.versions.length) this.resize(roomFor(this.slotCount + 4, this.slotCount));
      slot = this.slotCount++;
    }
    this.ids.set(slot, encodedId, idBytes);
    this.lookup.add(slot);
    this.size++;
    return slot;
  }

  private release(slot: number): void {
    this.ids.clear(slot);
    this.expiries.set(slot, undefined);
    this.listAsFree(slot);
    this.size--;
  }

  private listAsFree(slot: number): void {
    this.versions[slot] = this.freeSlot;
    this.freeSlot = slot;
  }
}
