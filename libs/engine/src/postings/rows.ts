const NO_CELLS = new Uint32Array(0);
const NO_ROW = 0xffffffff;
const MIN_ROWS = 4;

/** A table of uint32 cells that grows. Its owner either numbers the rows itself, or takes and releases them. */
export class Rows {
  private cells = NO_CELLS;
  /** Released rows are listed through their first cell. */
  private released = NO_ROW;
  /** One more than the highest row ever used. */
  count = 0;

  constructor(private readonly width: number) {}

  get memoryBytes(): number {
    return this.cells.byteLength;
  }

  /** 0 for a row past the end. */
  get(row: number, column: number): number {
    return this.cells[row * this.width + column] ?? 0;
  }

  set(row: number, column: number, value: number): void {
    this.cells[row * this.width + column] = value;
  }

  reach(row: number): void {
    if (row < this.count) return;
    this.count = row + 1;
    if (this.count * this.width <= this.cells.length) return;
    const grown = new Uint32Array(Math.max(MIN_ROWS, Math.ceil(1.5 * this.count)) * this.width);
    grown.set(this.cells);
    this.cells = grown;
  }

  take(): number {
    const row = this.released === NO_ROW ? this.count : this.released;
    if (row === this.released) this.released = this.get(row, 0);
    else this.reach(row);
    return row;
  }

  release(row: number): void {
    this.set(row, 0, this.released);
    this.released = row;
  }
}
