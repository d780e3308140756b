import {
  Call,
  CoordinatorLink,
  type Logger,
  messageOf,
  type Runtime,
  Status,
  StatusError,
} from '@nearcast/platform';
import type { GetSlotsResponse, WatchRequest, WatchResponse } from '@nearcast/proto/internal';
import { Inject, Injectable } from '@nestjs/common';
import { RUNTIME } from '../tokens';
import { checkCollectionName } from '../validation/fields';
import { quote, Refusal } from '../validation/refusal';
import { Catalog } from './catalog';
import { CollectionView } from './collection-view';
import { Patience } from './patience';
import { SharedRun } from './shared-run';

/** Short, because each answer also vouches for the copy. */
const LONG_POLL_MS = 2_000;
/** Long enough for the coordinators to elect a leader. */
const COORDINATOR_PATIENCE_MS = 5_000;
/** How long a call that can do without a refresh waits for one. */
const OPTIONAL_REFRESH_MS = 1_000;
const RETRY_PAUSE_MS = 100;

/** Whether a shard has refused a call because the router's copy, of the catalogue or of the slots, is not its own. */
export function isStale(error: unknown): boolean {
  return error instanceof StatusError && (error.reason === 'stale' || error.reason === 'moved');
}

/** The shard has then been asked where the slots are, and the coordinators need not be. */
function hasMoved(error: unknown): boolean {
  return error instanceof StatusError && error.reason === 'moved';
}

/** Whether the same request might succeed with a newer catalogue. */
export function blamesCatalog(error: unknown): boolean {
  return isStale(error) || (error instanceof Refusal && error.bySettings);
}

/** Follows the coordinators, and serves from its copy while they are down. */
@Injectable()
export class Directory {
  private current = Catalog.EMPTY;
  private confirmedAtMs = -Infinity;
  private readonly lifetime = new Call();
  private readonly refreshes = new SharedRun(() => this.watch(0));
  private readonly listeners: (() => void)[] = [];
  private readonly logger: Logger;
  private following: Promise<void> | undefined;

  constructor(
    @Inject(CoordinatorLink) private readonly coordinator: CoordinatorLink,
    @Inject(RUNTIME) { logger }: Runtime,
  ) {
    this.logger = logger;
  }

  get catalog(): Catalog {
    return this.current;
  }

  get ready(): boolean {
    return this.current.shardIds.length > 0;
  }

  /** The copy has every change that a coordinator, or else a shard, had this long ago. */
  get ageMs(): number {
    return performance.now() - this.confirmedAtMs;
  }

  start(): void {
    this.following = this.follow();
  }

  async close(): Promise<void> {
    this.lifetime.cancel();
    await this.following;
  }

  onChange(listener: () => void): void {
    this.listeners.push(listener);
  }

  /** Afterwards the copy has every change that was acknowledged before the call. */
  refresh(call: Call): Promise<void> {
    return call.race(this.refreshes.join());
  }

  /** Leaves the copy as it is if the coordinators are down or slow. */
  async refreshIfPossible(call: Call): Promise<void> {
    try {
      await call.within(OPTIONAL_REFRESH_MS, (brief) => this.refresh(brief));
    } catch {
      call.throwIfDone();
    }
  }

  /** The collection as the copy has it, which may be out of date. */
  peek(name: string): CollectionView | undefined {
    const spec = this.current.collections.get(name);
    return spec && new CollectionView(spec, this.current);
  }

  /**
   * Runs `work` on a collection, and again whenever a newer catalogue may change its outcome. So no caller
   * hears NOT_FOUND, or of a wrong dimension, because another router has just created or changed the collection.
   */
  async withCollection<T>(name: string, call: Call, work: (view: CollectionView) => Promise<T>): Promise<T> {
    let patience: Patience | undefined;
    for (;;) {
      const view = this.peek(name) ?? (await this.lookUp(name, call));
      const used = this.current;
      try {
        return await work(view);
      } catch (error) {
        if (!blamesCatalog(error)) throw error;
        if (!hasMoved(error)) await this.refreshIfPossible(call);
        if (!isStale(error) && this.current.collections.get(name)?.revision === view.spec.revision)
          throw error;
        await (patience ??= new Patience()).wait(error, this.current !== used, call);
      }
    }
  }

  /** Runs `work` on all shards, and again if their slots, or the shards themselves, have changed. */
  async withShards<T>(call: Call, work: (catalog: Catalog) => Promise<T>): Promise<T> {
    for (const patience = new Patience(); ;) {
      const used = this.current;
      try {
        return await work(used);
      } catch (error) {
        if (!isStale(error)) throw error;
        if (!hasMoved(error)) await this.refreshIfPossible(call);
        await patience.wait(error, this.current !== used, call);
      }
    }
  }

  /** Takes a shard's word on slots and on the topology. */
  learn(clusterId: string, response: GetSlotsResponse): void {
    if (clusterId === this.current.topology.clusterId) this.adopt(this.current.corrected(response));
  }

  /** @param currentAtMs When its source had nothing newer, as `performance.now()`. */
  takeCopy(request: WatchRequest, response: WatchResponse, currentAtMs: number): void {
    const next = this.current.after(request, response);
    if (next.topology.clusterId === (response.topology ?? request).clusterId)
      this.confirmedAtMs = Math.max(this.confirmedAtMs, currentAtMs);
    this.adopt(next);
  }

  private async lookUp(name: string, call: Call): Promise<CollectionView> {
    checkCollectionName('collection', name);
    try {
      await this.refresh(call);
    } catch (error) {
      call.throwIfDone();
      const problem = `this router does not know collection ${quote(name)}, and cannot ask whether it exists`;
      throw new StatusError(Status.UNAVAILABLE, `${problem}: ${messageOf(error)}`);
    }
    const view = this.peek(name);
    if (view === undefined)
      throw new StatusError(Status.NOT_FOUND, `collection ${quote(name)} does not exist`);
    return view;
  }

  private async follow(): Promise<void> {
    let lost = false;
    for (;;) {
      try {
        await this.watch(LONG_POLL_MS);
        if (lost) this.logger.info('the router has reached a coordinator');
        lost = false;
      } catch (error) {
        if (this.lifetime.cancelled) return;
        if (!lost) this.logger.warn({ reason: messageOf(error) }, 'the router cannot reach a coordinator');
        lost = true;
        await this.lifetime.sleep(RETRY_PAUSE_MS).catch(() => undefined);
      }
    }
  }

  private async watch(waitMs: number): Promise<void> {
    this.lifetime.throwIfDone();
    const askedAtMs = performance.now();
    const request = this.current.watchRequest(waitMs);
    const response = await this.lifetime.within(waitMs + 2 * COORDINATOR_PATIENCE_MS, (call) =>
      call.race(this.coordinator.call(call, (api) => api.watch(request, call), COORDINATOR_PATIENCE_MS)),
    );
    this.takeCopy(request, response, askedAtMs);
  }

  private adopt(next: Catalog): void {
    if (next === this.current) return;
    this.current = next;
    for (const listener of this.listeners) listener();
  }
}
