import { learnerOf } from '@nearcast/platform';
import type { Topology } from '@nearcast/proto/internal';

/** However low the rate, a piece is sent before its receiver gives up on it. */
const LONGEST_WAIT_MS = 30_000;

interface Transfer {
  nodeId: string;
  bytesPerSecond: number;
  sentBytes: number;
  /** When the bytes so far are paid for. */
  paidAtMs: number;
}

/** Paces and counts the snapshots that fill the targets of moves. Those for a replica that lags are not held up. */
export class SnapshotPace {
  private readonly transfers = new Map<number, Transfer>();

  /** Returns how much the target has been sent. */
  setRate(shard: number, nodeId: string, bytesPerSecond: number): number {
    const known = this.transfers.get(shard);
    const transfer = known?.nodeId === nodeId ? known : { nodeId, sentBytes: 0, paidAtMs: 0 };
    this.transfers.set(shard, { ...transfer, bytesPerSecond });
    return transfer.sentBytes;
  }

  /** Counts a piece, and returns how long it must wait. */
  waitMs(shard: number, nodeId: string, bytes: number, nowMs = performance.now()): number {
    const transfer = this.transfers.get(shard);
    if (transfer?.nodeId !== nodeId) return 0;
    const startMs = Math.max(transfer.paidAtMs, nowMs);
    transfer.sentBytes += bytes;
    transfer.paidAtMs = startMs + Math.min((1000 * bytes) / transfer.bytesPerSecond, LONGEST_WAIT_MS);
    return startMs - nowMs;
  }

  /** Forgets the moves that are past copying. */
  follow({ shards }: Topology): void {
    for (const [shard, { nodeId }] of this.transfers) {
      if (!shards.some((record) => record.id === shard && learnerOf(record) === nodeId))
        this.transfers.delete(shard);
    }
  }
}
