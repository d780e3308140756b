import { bytesOf, NO_WORDS, roomFor, type TableMemory } from './table-memory';

export const NO_SLOT = -1;
/** The node of a point that has no vector. */
export const NO_NODE = 0xffffffff;

/** The node of each slot, and the slots of each node as a list. Lists hold slot + 1, so that 0 ends them. */
export class NodeColumn {
  private nodes = NO_WORDS;
  private firsts = NO_WORDS;
  /** Both are empty until two points share a node. */
  private nexts = NO_WORDS;
  private previouses = NO_WORDS;

  constructor(private readonly memory: TableMemory) {}

  resize(slots: number, nodeCount = this.firsts.length): void {
    this.nodes = this.memory.resize(this.nodes, slots);
    this.firsts = this.memory.resize(this.firsts, nodeCount);
    if (this.nexts.length > 0) this.resizeLists();
  }

  get(slot: number): number {
    return this.nodes[slot]!;
  }

  firstSlotOf(node: number): number {
    return node < this.firsts.length ? this.firsts[node]! - 1 : NO_SLOT;
  }

  slotAfter(slot: number): number {
    return this.nexts.length > 0 ? this.nexts[slot]! - 1 : NO_SLOT;
  }

  /** The slot must be in no list. */
  link(slot: number, node: number): void {
    this.nodes[slot] = node;
    if (node === NO_NODE) return;
    if (node >= this.firsts.length) {
      this.firsts = this.memory.resize(this.firsts, roomFor(node + 1, this.firsts.length));
    }
    const next = this.firsts[node]!;
    this.firsts[node] = slot + 1;
    if (next === 0) return;
    if (this.nexts.length === 0) this.resizeLists();
    this.nexts[slot] = next;
    this.previouses[next - 1] = slot + 1;
  }

  unlink(slot: number): void {
    const node = this.nodes[slot]!;
    if (node === NO_NODE) return;
    this.nodes[slot] = NO_NODE;
    if (this.nexts.length === 0) {
      this.firsts[node] = 0;
      return;
    }
    const next = this.nexts[slot]!;
    const previous = this.previouses[slot]!;
    if (next !== 0) this.previouses[next - 1] = previous;
    if (previous === 0) this.firsts[node] = next;
    else this.nexts[previous - 1] = next;
    this.nexts[slot] = this.previouses[slot] = 0;
  }

  renumber(newNodes: Uint32Array, nodeCount: number): void {
    const { nodes, firsts: old } = this;
    const firsts = (this.firsts = this.memory.resize(NO_WORDS, nodeCount));
    for (let node = 0; node < old.length; node++) {
      if (old[node] === 0) continue;
      const renumbered = newNodes[node]!;
      firsts[renumbered] = old[node]!;
      for (let slot = old[node]! - 1; slot !== NO_SLOT; slot = this.slotAfter(slot)) nodes[slot] = renumbered;
    }
    this.memory.free(old);
  }

  encode(from: number, end: number, isKept: (slot: number) => boolean): Uint8Array {
    return bytesOf(this.nodes.subarray(from, end).map((node, i) => (isKept(from + i) ? node : NO_NODE)));
  }

  restore(from: number, end: number, frame: Uint8Array): void {
    bytesOf(this.nodes).set(frame, 4 * from);
    for (let slot = from; slot < end; slot++) this.link(slot, this.nodes[slot]!);
  }

  private resizeLists(): void {
    this.nexts = this.memory.resize(this.nexts, this.nodes.length);
    this.previouses = this.memory.resize(this.previouses, this.nodes.length);
  }
}
