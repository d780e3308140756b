import { SLOT_COUNT, SlotSet } from '@nearcast/placement';
import { type Api, Call, newId, Status, StatusError, toStatusError } from '@nearcast/platform';
import {
  type CollectionSpec,
  type CutCursor,
  type CutName,
  CutService,
  type ReadCutResponse,
  type ReleaseWritesResponse,
} from '@nearcast/proto/internal';
import type { Term } from '../leader/term';

/** Enough for an election. */
const PREPARE_PATIENCE_MS = 5000;
/** Well within the time after which a node closes a snapshot that nobody asks for. */
const RENEW_PAUSE_MS = 3000;
const CALL_TIMEOUT_MS = 60_000;

/** One shard's snapshot, and the node that keeps it. */
interface Snapshot {
  name: CutName;
  address: string;
}

export interface ShardCut extends ReleaseWritesResponse {
  shard: number;
}

/**
 * The snapshots of all shards at one barrier.
 *
 * There is a moment at which every shard has logged its barrier and none has taken a write since. A write that is in
 * a snapshot began before that moment, and one that is not was acknowledged after it. The catalogue is of that moment.
 */
export class Cut {
  /** As Unix time. */
  timeMs = 0;
  collections: CollectionSpec[] = [];
  shards: ShardCut[] = [];
  private readonly id = newId();
  private readonly snapshots = new Map<number, Snapshot>();
  private readonly open = new Call();

  private constructor(private readonly term: Term) {}

  /** One attempt. The caller must close the cut. */
  static async take(term: Term, leaseMs: number, call: Call): Promise<Cut> {
    const cut = new Cut(term);
    try {
      await call.race(term.cut.hold(() => cut.passBarrier(leaseMs, call)));
      checkSlots(cut.shards);
      // A coordinator that has been deposed without knowing it may have had an old catalogue.
      await term.consensus.read();
      term.lifetime.throwIfDone();
    } catch (error) {
      cut.close();
      throw error;
    }
    void cut.keepRenewing();
    return cut;
  }

  read(
    shard: number,
    collection: number,
    cursor: CutCursor | undefined,
    call: Call,
  ): Promise<ReadCutResponse> {
    const request = { collection, cursor, cutTimeMs: this.timeMs };
    return this.ask(shard, 'bulk', call, (api, cut, timed) => api.readCut({ cut, ...request }, timed));
  }

  /** It waits for nothing: a node that does not hear of it closes its snapshot a little later. */
  close(shard?: number): void {
    if (shard === undefined) this.open.cancel();
    for (const one of shard === undefined ? [...this.snapshots.keys()] : [shard]) {
      this.ask(one, 'query', new Call(), (api, cut, timed) => api.closeCut({ cut }, timed)).catch(ignore);
      this.snapshots.delete(one);
    }
  }

  private async passBarrier(leaseMs: number, call: Call): Promise<void> {
    call.throwIfDone();
    const { term } = this;
    const shards = term.shardIds;
    if (shards.length === 0)
      throw new StatusError(Status.FAILED_PRECONDITION, 'the cluster has no shards yet');
    await Promise.all(shards.map((shard) => this.prepare(shard, call)));
    await this.holdAll(shards, leaseMs, call);
    this.timeMs = Date.now();
    const specs = [...term.state.collections.values()].map(({ spec }) => spec);
    this.collections = specs.filter(({ hidden }) => !hidden);
    this.shards = await Promise.all(shards.map((shard) => this.release(shard, call)));
  }

  private async prepare(shard: number, call: Call): Promise<void> {
    const { term } = this;
    const route = { service: CutService, shard, to: 'leader', lane: 'query' } as const;
    await term.ask({ ...route, patienceMs: PREPARE_PATIENCE_MS }, (api) =>
      api.prepareCut({ address: term.address(shard) }, call),
    );
  }

  /** The first failure ends it, so that the other shards need not wait for their leases to lapse. */
  private holdAll(shards: number[], leaseMs: number, call: Call): Promise<void> {
    return call.within(leaseMs, async (holding) => {
      try {
        await Promise.all(shards.map((shard) => this.hold(shard, leaseMs, holding)));
      } catch (error) {
        holding.cancel();
        throw error;
      }
    });
  }

  private async hold(shard: number, leaseMs: number, call: Call): Promise<void> {
    const name = { address: this.term.address(shard), id: this.id };
    const route = { service: CutService, shard, to: 'leader', lane: 'query', patienceMs: 0 } as const;
    const { nodeAddress } = await this.term
      .ask(route, (api) => api.holdWrites({ cut: name, leaseMs }, call))
      .catch((error: unknown) => {
        const { code } = toStatusError(error);
        if (code === Status.UNAVAILABLE) throw error;
        if (code !== Status.DEADLINE_EXCEEDED) throw ofShard(shard, error);
        throw new StatusError(Status.ABORTED, `shard ${shard} did not log its barrier within ${leaseMs} ms`);
      });
    this.snapshots.set(shard, { name, address: nodeAddress });
    if (this.open.cancelled) this.close(shard);
  }

  private async release(shard: number, call: Call): Promise<ShardCut> {
    const released = await this.ask(shard, 'query', call, (api, cut, timed) =>
      api.releaseWrites({ cut }, timed),
    );
    return { shard, ...released };
  }

  /** Shards wait their turn to be read, and a slow place can keep the one that is being read waiting too. */
  private async keepRenewing(): Promise<void> {
    const { open } = this;
    for (;;) {
      await open.sleep(RENEW_PAUSE_MS).catch(ignore);
      if (open.done) return;
      for (const shard of this.snapshots.keys())
        this.ask(shard, 'query', open, (api, cut, timed) => api.renewCut({ cut }, timed)).catch(ignore);
    }
  }

  private async ask<T>(
    shard: number,
    lane: 'query' | 'bulk',
    call: Call,
    action: (api: Api<typeof CutService>, cut: CutName, call: Call) => Promise<T>,
  ): Promise<T> {
    const snapshot = this.snapshots.get(shard);
    if (snapshot === undefined) throw new StatusError(Status.CANCELLED, 'the cut is closed');
    const { name, address } = snapshot;
    const api = this.term.runtime.network.connect(CutService, address, lane);
    try {
      return await call.within(CALL_TIMEOUT_MS, (timed) => action(api, name, timed));
    } catch (error) {
      throw ofShard(shard, error);
    }
  }
}

/** A hand-off that an earlier leader began goes on without the lock, and for a moment leaves its slots to nobody. */
function checkSlots(shards: readonly ShardCut[]): void {
  const owners = new Uint16Array(SLOT_COUNT);
  for (const { slotBounds } of shards) for (const slot of new SlotSet(slotBounds)) owners[slot]!++;
  const slot = owners.findIndex((count) => count !== 1);
  if (slot >= 0) throw new StatusError(Status.ABORTED, `slot ${slot} was changing hands during the barrier`);
}

function ofShard(shard: number, cause: unknown): StatusError {
  const { code, message, reason } = toStatusError(cause);
  return new StatusError(code, `shard ${shard}: ${message}`, { reason, cause });
}

function ignore(): void {
  // The next read of that snapshot, if there is one, fails with the reason.
}
