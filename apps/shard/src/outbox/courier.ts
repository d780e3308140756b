import { type Call, messageOf, Status, StatusError } from '@nearcast/platform';
import type { Delivery, OutboxMark } from '@nearcast/proto/internal';
import { contentsOf, type Rows } from './contents';
import type { Outbox, QueuedRow } from './outbox';

const ROWS_A_DELIVERY = 1024;
const BYTES_A_DELIVERY = 2 * 1024 * 1024;
const PAUSE_AFTER_FAILURE_MS = 50;

/** The courier's way to other shards and to time. */
export interface Post {
  /** Resolves once the target has committed the rows. */
  deliver(target: number, rows: Delivery[], term: Call): Promise<void>;
  pause(ms: number): Promise<void>;
}

/**
 * Carries a home's outbox to its targets, for one term of leadership.
 *
 * A row says only that a copy must match its record, and is filled in from the record when it is sent. So it
 * is never older than the write that made it, and the last row for a point leaves the copy right. It carries what
 * is left of the point's life, because each shard has a time of its own. The parcels of a slot move go the same way.
 */
export class Courier {
  private readonly busy = new Set<number>();
  private readonly failures = new Map<number, { message: string }>();

  constructor(
    private readonly home: Rows & {
      outbox: Outbox;
      /** Runs `read` once the clock can be trusted. Rejects if a snapshot replaces the rows meanwhile. */
      consistently<T>(read: () => Promise<T>): Promise<T>;
      /** Told of each delivery, so that the rows can be removed from the disk later. */
      onDelivered(mark: OutboxMark): void;
    },
    private readonly post: Post,
    private readonly term: Call,
  ) {
    const stop = home.outbox.changes.listen(() => this.dispatch());
    term.onCancel(() => {
      stop();
      home.outbox.changes.announce();
    });
    this.dispatch();
  }

  /** Resolves once the rows up to the marks are committed by their targets; rejects when one cannot be reached. */
  async delivered(marks: readonly OutboxMark[], call: Call): Promise<void> {
    const { outbox } = this.home;
    const earlier = new Set(this.failures.values());
    await outbox.changes.until(() => {
      if (marks.every((mark) => outbox.isDelivered(mark))) return true;
      if (this.term.done) throw new StatusError(Status.UNAVAILABLE, 'its leader changed during the write');
      for (const mark of marks) {
        const failure = this.failures.get(mark.shard);
        if (failure === undefined || earlier.has(failure) || outbox.isDelivered(mark)) continue;
        throw new StatusError(
          Status.UNAVAILABLE,
          `it cannot place copies on shard ${mark.shard}: ${failure.message}`,
        );
      }
      return false;
    }, call);
  }

  private dispatch(): void {
    const { outbox } = this.home;
    for (const target of outbox.targets()) {
      if (this.busy.has(target) || this.term.done) continue;
      const rows = outbox.sendable(target, ROWS_A_DELIVERY, (shard) => this.failures.has(shard));
      if (rows.length === 0) continue;
      this.busy.add(target);
      void this.carry(target, rows).then(() => {
        this.busy.delete(target);
        this.dispatch();
      });
    }
  }

  private async carry(shard: number, queued: QueuedRow[]): Promise<void> {
    try {
      const rows = await this.home.consistently(() => this.fill(shard, queued));
      this.term.throwIfDone();
      await this.post.deliver(shard, rows, this.term);
      const mark = { shard, sequence: rows.at(-1)!.sequence };
      this.failures.delete(shard);
      this.home.onDelivered(mark);
      this.home.outbox.remove(mark);
    } catch (error) {
      this.failures.set(shard, { message: messageOf(error) });
      this.home.outbox.changes.announce();
      await this.post.pause(PAUSE_AFTER_FAILURE_MS);
    }
  }

  /** Reads the contents of as many of the rows as fit in one delivery. */
  private async fill(target: number, queued: QueuedRow[]): Promise<Delivery[]> {
    const deliveries: Delivery[] = [];
    let bytes = 0;
    for await (const content of contentsOf(
      this.home,
      target,
      queued.map(({ row }) => row),
    )) {
      const { sequence, row } = queued[deliveries.length]!;
      deliveries.push({ sequence, collection: row.collection, ...content });
      const { point, parcel } = content;
      bytes += (point ?? parcel)!.vector.byteLength + ((point?.payload ?? parcel?.row)?.length ?? 0);
      if (bytes >= BYTES_A_DELIVERY) break;
    }
    return deliveries;
  }
}
