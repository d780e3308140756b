import { withRoom } from './bitmap';

const NONE = -1;
const NO_KEYS = new Float64Array(0);
const NO_CELLS = new Int32Array(0);

/** The keys of each slot, so that a point can leave an index without its old payload. */
export class SlotKeys {
  /** How many keys are not the first of their slot. */
  furtherKeys = 0;
  /** NaN for a slot without keys. */
  private firstKeys = NO_KEYS;
  // Further keys are in linked cells, as are the free cells. A field of single values has none.
  private firstCells = NO_CELLS;
  private cellKeys = NO_KEYS;
  private nextCells = NO_CELLS;
  private freeCell = NONE;

  get memoryBytes(): number {
    const { firstKeys, firstCells, cellKeys, nextCells } = this;
    return firstKeys.byteLength + firstCells.byteLength + cellKeys.byteLength + nextCells.byteLength;
  }

  reserve(slots: number): void {
    if (this.firstKeys.length === 0) this.firstKeys = new Float64Array(slots).fill(NaN);
  }

  has(slot: number, key: number): boolean {
    for (let cell = this.firstCells[slot] ?? NONE; cell !== NONE; cell = this.nextCells[cell]!)
      if (this.cellKeys[cell] === key) return true;
    return this.firstKeys[slot] === key;
  }

  /** The slot must not have the key yet. */
  add(slot: number, key: number): void {
    this.firstKeys = withRoom(this.firstKeys, slot, NaN);
    if (Number.isNaN(this.firstKeys[slot])) {
      this.firstKeys[slot] = key;
      return;
    }
    // Without a free cell, the cells in use are exactly the first ones.
    const cell = this.freeCell === NONE ? this.furtherKeys : this.freeCell;
    if (cell === this.freeCell) this.freeCell = this.nextCells[cell]!;
    this.firstCells = withRoom(this.firstCells, slot, NONE);
    this.cellKeys = withRoom(this.cellKeys, cell, 0);
    this.nextCells = withRoom(this.nextCells, cell, NONE);
    this.cellKeys[cell] = key;
    this.nextCells[cell] = this.firstCells[slot]!;
    this.firstCells[slot] = cell;
    this.furtherKeys++;
  }

  /** In the order in which they were added. */
  keysOf(slot: number): number[] {
    const first = this.firstKeys[slot] ?? NaN;
    if (Number.isNaN(first)) return [];
    const keys: number[] = [];
    for (let cell = this.firstCells[slot] ?? NONE; cell !== NONE; cell = this.nextCells[cell]!)
      keys.push(this.cellKeys[cell]!);
    keys.push(first);
    return keys.reverse();
  }

  clear(slot: number): void {
    if (slot < this.firstKeys.length) this.firstKeys[slot] = NaN;
    for (let cell = this.firstCells[slot] ?? NONE; cell !== NONE; cell = this.firstCells[slot]!) {
      this.firstCells[slot] = this.nextCells[cell]!;
      this.nextCells[cell] = this.freeCell;
      this.freeCell = cell;
      this.furtherKeys--;
    }
  }
}
