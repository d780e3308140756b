import type { JsonObject } from '@nearcast/proto';
import type { Check } from '../context';
import type { PointTable } from '../point-table';
import { TextIndex, type AnalyzedText } from '../text';
import { timeSlice } from '../time-slice';
import type { Point, TextField } from '../types';
import { Backlog } from './backlog';
import { projectionOf, StructReader, type Projection } from './encoded';
import type { WriteClock } from './write-clock';

/** Feeds a TextIndex with the writes of a partition, and with the points that were there before it. */
export class TextFields {
  readonly index: TextIndex;
  backlog: Backlog;
  private readonly projection: Projection;
  private prepared: WeakMap<Point, AnalyzedText> | undefined;
  /** The batch of the backlog that somebody is reading. */
  private reading: Promise<void> | undefined;

  constructor(
    private readonly points: PointTable,
    private readonly clock: WriteClock,
    fields: readonly TextField[],
  ) {
    this.index = new TextIndex(fields);
    this.projection = projectionOf(fields.map(({ path }) => path.split('.')));
    this.backlog = new Backlog(points, this.projection, points.slotCount);
  }

  isFor(fields: readonly TextField[]): boolean {
    const own = this.index.fields;
    return (
      own.length === fields.length &&
      own.every(({ path, language }, i) => path === fields[i]!.path && language === fields[i]!.language)
    );
  }

  /** The index was restored whole. */
  clearBacklog(): void {
    this.backlog = new Backlog(this.points, this.projection, 0);
  }

  async prepare(points: readonly Point[], check: Check): Promise<void> {
    const prepared = (this.prepared ??= new WeakMap<Point, AnalyzedText>());
    for (const point of points) prepared.set(point, await this.index.analyze(this.fieldsOf(point), check));
  }

  put(slot: number, point: Point): void {
    const analyzed = this.prepared?.get(point);
    this.prepared?.delete(point);
    this.index.put(slot, analyzed ? {} : this.fieldsOf(point), analyzed);
  }

  /** Reads one batch of the backlog, or waits for the caller who is doing so. */
  async build(check: Check): Promise<void> {
    if (this.reading) {
      // Its failure may be that caller's cancellation. Any other will recur here.
      await this.reading.catch(() => undefined);
      check();
    } else await (this.reading = this.readBatch(check).finally(() => (this.reading = undefined)));
  }

  private async readBatch(check: Check): Promise<void> {
    await timeSlice.pace();
    check();
    const time = this.clock.now();
    const { slots, payloads, finish } = this.backlog.peek();
    for (const [i, slot] of slots.entries()) {
      const analyzed = await this.index.analyze(payloads[i]!, check);
      if (!this.clock.wasWrittenAfter(slot, time)) this.index.put(slot, payloads[i]!, analyzed);
    }
    finish();
  }

  private fieldsOf({ payload }: Point): JsonObject {
    return new StructReader(payload).object(0, payload.length, this.projection);
  }
}
