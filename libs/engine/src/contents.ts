import { giveWay, isOverloaded } from '@nearcast/turns';
import { Attributes } from './attributes';
import type { Check, IndexContext } from './context';
import { NO_NODE, NO_SLOT, PointTable, type Edit } from './point-table';
import { timeSlice } from './time-slice';
import type { Change, PartitionSettings, PartitionSource, Point } from './types';
import { NO_MODEL, VectorIndex } from './vector-index';

/** The work of one step of writing, in units of a byte copied. It takes a millisecond or two. */
const STEP_WORK = 512 * 1024;
const STEP_CHANGES = 256;
const WORK = {
  change: STEP_WORK / STEP_CHANGES,
  payloadIndex: 512,
  indexedByte: 16,
  postingByte: 64,
  sparseValue: 256,
};

export function isPoint(change: Change): change is Point {
  return !('deleted' in change);
}

/** What a loaded partition holds. Invariant: a node of the index is live if and only if a point uses it. */
export class Contents {
  readonly points: PointTable;
  readonly attributes: Attributes;
  /** Undefined for dimension 0. */
  index: VectorIndex | undefined;
  /** Every change up to this one is in. Later ones may be too. */
  logIndex = 0;
  /** Rises with every write and renumbering. */
  changeCount = 0;
  /** How many changes and links a load would have to redo. */
  unsavedWork = 0;
  /** Nodes that lost their last point since the build of the index began. Its model may have learnt from them. */
  deadVectors = 0;

  /** Takes over `index`, or starts an empty one. */
  constructor(context: IndexContext, settings: PartitionSettings, index?: VectorIndex) {
    this.points = new PointTable(context.runtime);
    this.points.setPaged(settings.type === 'ivf');
    this.attributes = new Attributes(this.points, settings);
    if (settings.dimension === 0) return;
    this.index =
      index ?? new VectorIndex(context, { settings, hasGraph: false, model: NO_MODEL, chosenAtNodes: 0 });
  }

  get memoryBytes(): number {
    return this.points.memoryBytes + this.attributes.memoryBytes + (this.index?.memoryBytes ?? 0);
  }

  configure(settings: PartitionSettings): void {
    this.points.setPaged(settings.type === 'ivf');
    this.attributes.configure(settings);
    this.changeCount++;
  }

  /** Writes in steps, and calls `afterStep` between them. Calls must not overlap. */
  async write(changes: readonly Change[], check: Check, afterStep: () => void): Promise<void> {
    for (let from = 0, end = 0; from < changes.length; from = end) {
      if (from > 0) await giveWay();
      await this.points.prepare(Math.min(STEP_CHANGES, changes.length - from), check);
      check();
      for (let work = 0; end < changes.length && work < STEP_WORK;) work += this.workOf(changes[end++]!);
      const step = changes.slice(from, end);
      await this.attributes.prepare(step.filter(isPoint), check);
      // Under overload searches use up every slice, and giving way is what bounds a write's share of a turn.
      if (!isOverloaded()) await timeSlice.paceWrite();
      check();
      this.writeStep(step);
      afterStep();
    }
  }

  hasExpired(source: PartitionSource): boolean {
    const { earliestExpiryMs } = this.points;
    return earliestExpiryMs !== Infinity && earliestExpiryMs <= source.timeMs();
  }

  /** Deletes every point that has expired by the time of the call. */
  async expire(source: PartitionSource, check: Check): Promise<void> {
    for (const nowMs = source.timeMs(); this.points.earliestExpiryMs <= nowMs;) {
      await timeSlice.pace();
      check();
      let work = 0;
      const slots = this.points.takeExpired(nowMs, (slot) => {
        const hasRoom = work < STEP_WORK;
        work += WORK.change + WORK.postingByte * this.attributes.postingBytesAt(slot);
        return hasRoom;
      });
      if (slots.length > 0) this.edit(slots, (slot) => this.attributes.remove(slot));
    }
  }

  /** Switches, in one step, to an index that has been adopting from the present one. */
  async replaceIndex(successor: VectorIndex): Promise<void> {
    const old = this.index!;
    this.points.renumber(successor.nodes.takeOver(old.nodes), successor.nodes.size());
    this.index = successor;
    this.changeCount++;
    this.unsavedWork += 1 + successor.nodes.size();
    await old.nodes.dispose();
  }

  async dispose(): Promise<void> {
    await Promise.all([this.points.dispose(), this.index?.nodes.dispose()]);
  }

  private workOf(change: Change): number {
    const { attributes } = this;
    const slot = attributes.hasPostings ? this.points.slotOf(change.id) : NO_SLOT;
    const removal = slot === NO_SLOT ? 0 : WORK.postingByte * attributes.postingBytesAt(slot);
    const indexes = attributes.schema.payloadIndexes.length;
    const leastWork = WORK.change + WORK.payloadIndex * indexes;
    if (!isPoint(change)) return leastWork + removal;
    const { vector, payload, sparse = [] } = change;
    let work =
      vector.byteLength + payload.length * (attributes.hasPostings || indexes > 0 ? WORK.indexedByte : 1);
    for (const { indices } of sparse) work += WORK.sparseValue * indices.length;
    return Math.max(leastWork, work) + removal;
  }

  /** An unchanged vector finds its old node, so a change of payload leaves the graph alone. */
  private writeStep(changes: readonly Change[]): void {
    const nodes = this.index?.add(changes.filter(isPoint).map((point) => point.vector));
    let placed = 0;
    const edits = changes.map((change): Edit => {
      if (!isPoint(change)) return change.id;
      const { id, version, payload, expiresAtMs } = change;
      return { id, version, payload, expiresAtMs, node: nodes ? nodes[placed++]! : NO_NODE };
    });
    this.edit(edits, (slot, position) => {
      const change = changes[position]!;
      if (isPoint(change)) this.attributes.put(slot, change);
      else this.attributes.remove(slot);
    });
  }

  private edit(edits: readonly Edit[], onEdit: (slot: number, position: number) => void): void {
    for (const node of this.points.write(edits, onEdit)) {
      this.index!.nodes.kill(node);
      this.deadVectors++;
    }
    this.changeCount++;
    this.unsavedWork += edits.length;
  }
}
