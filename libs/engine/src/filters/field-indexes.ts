import type { PointTable } from '../point-table';
import type { PayloadIndex } from '../types';
import { Backlog } from './backlog';
import type { Bitmap } from './bitmap';
import { projectionOf, StructReader, type Projection } from './encoded';
import { FieldIndex, type Frames } from './field-index';
import type { Steps } from './steps';

/** Reading fewer payloads than this takes about as long as asking an index, and costs no memory. */
export const MIN_INDEXED_POINTS = 64;

interface Member {
  index: FieldIndex;
  backlog: Backlog;
}

function isSame(a: PayloadIndex, b: PayloadIndex): boolean {
  return a.path === b.path && a.type === b.type;
}

/** The payload indexes of one partition. Each gets every write, and serves once its backlog is read. */
export class FieldIndexes {
  private members: Member[] = [];
  private projection: Projection = [];

  constructor(private readonly points: PointTable) {}

  get finished(): FieldIndex[] {
    return this.members.filter(({ backlog }) => backlog.slots === 0).map(({ index }) => index);
  }

  get unindexed(): number {
    return Math.max(0, ...this.members.map(({ backlog }) => backlog.slots));
  }

  get memoryBytes(): number {
    return this.members.reduce((sum, { index }) => sum + index.memoryBytes, 0);
  }

  configure(definitions: readonly PayloadIndex[]): void {
    this.members = definitions.map(
      (definition) =>
        this.members.find(({ index }) => isSame(index.definition, definition)) ??
        this.member(new FieldIndex(definition), this.points.slotCount),
    );
    this.projection = projectionOf(this.members.map(({ index }) => index.parts));
  }

  put(slot: number, payload: Uint8Array): void {
    const fields = new StructReader(payload).object(0, payload.length, this.projection);
    for (const { index } of this.members) index.put(slot, fields);
  }

  remove(slot: number): void {
    for (const { index } of this.members) index.remove(slot);
  }

  /** Works off about this many slots of each backlog. */
  *build(slots: number): Steps {
    for (const { index, backlog } of this.members) {
      for (const goal = Math.max(0, backlog.slots - slots); backlog.slots > goal;) {
        const batch = backlog.peek();
        batch.slots.forEach((slot, i) => index.put(slot, batch.payloads[i]!));
        batch.finish();
        yield;
      }
    }
  }

  /** Reads the indexes that were saved, in order. Those that `configure` does not name next are dropped then. */
  async restore(saved: readonly PayloadIndex[], frames: Frames, live: Bitmap): Promise<void> {
    this.members = saved.map((definition) => this.member(new FieldIndex(definition), 0));
    for (const { index } of this.members) await index.restore(frames, live);
  }

  private member(index: FieldIndex, unreadSlots: number): Member {
    return { index, backlog: new Backlog(this.points, projectionOf([index.parts]), unreadSlots) };
  }
}
