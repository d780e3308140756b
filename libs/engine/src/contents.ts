import type { IndexContext } from './context';
import { PointTable, type PlacedPoint } from './point-table';
import type { Change, Point } from './types';
import { VectorIndex, type IndexShape } from './vector-index';

const MAX_CHUNK_CHANGES = 256;
const MAX_CHUNK_BYTES = 512 * 1024;

export function isPoint(change: Change): change is Point {
  return !('deleted' in change);
}

/** Splits changes into pieces that take well under a millisecond to write. */
export function* chunksOf(changes: Iterable<Change>): Iterable<Change[]> {
  let chunk: Change[] = [];
  let bytes = 0;
  for (const change of changes) {
    chunk.push(change);
    if (isPoint(change)) bytes += change.vector.byteLength + change.payload.length;
    if (chunk.length < MAX_CHUNK_CHANGES && bytes < MAX_CHUNK_BYTES) continue;
    yield chunk;
    chunk = [];
    bytes = 0;
  }
  if (chunk.length > 0) yield chunk;
}

/** What a loaded partition holds. Invariant: a node of the index is live if and only if a point uses it. */
export class Contents {
  readonly points: PointTable;
  index: VectorIndex;
  /** Every change up to this one is in. Later ones may be too. */
  logIndex = 0;
  /** How many changes and links a restart would have to redo. */
  unsavedWork = 0;

  constructor(context: IndexContext, shape: IndexShape) {
    this.points = new PointTable(context.runtime);
    this.index = new VectorIndex(context, shape);
  }

  get memoryBytes(): number {
    return this.points.memoryBytes + this.index.memoryBytes;
  }

  /** An unchanged vector finds its old node, so a change of payload leaves the graph alone. */
  write(changes: readonly Change[]): void {
    const nodes = this.index.nodes.add(changes.filter(isPoint).map((point) => point.vector));
    let placed = 0;
    const edits = changes.map((change): PlacedPoint | string =>
      isPoint(change)
        ? { id: change.id, version: change.version, node: nodes[placed++]!, payload: change.payload }
        : change.id,
    );
    for (const node of this.points.write(edits)) this.index.nodes.kill(node);
    this.unsavedWork += changes.length;
  }

  /** Switches, in one step, to an index that has been adopting from the present one. */
  async replaceIndex(successor: VectorIndex): Promise<void> {
    const old = this.index;
    this.points.renumber(successor.nodes.takeOver(old.nodes), successor.nodes.size());
    this.index = successor;
    this.unsavedWork += 1 + successor.nodes.size();
    await old.nodes.dispose();
  }

  async dispose(): Promise<void> {
    await Promise.all([this.points.dispose(), this.index.nodes.dispose()]);
  }
}
