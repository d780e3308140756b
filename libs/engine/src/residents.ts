import type { Check, Owner, PartitionContext } from './context';
import { PartitionDroppedError, UnloadedError } from './errors';
import type { MemoryBudget } from './memory-budget';
import { isWithin, PartitionMap, type PartitionPrefix } from './partition-key';
import { Places } from './places';
import { type Home, type Loaded, Resident } from './resident';
import type { PartitionKey } from './types';

/** How many partitions an optimization or a purge keeps pinned at once. */
const MAINTAINED_AT_ONCE = { small: 16, large: 1 };
/** How often a call starts over because its partition turned out to be damaged. */
const MAX_RESTARTS = 2;

/** A link in the chain of drops. Only the last is held, so the others last as long as a handle from before them. */
interface Moment {
  next?: { dropped: PartitionPrefix; moment: Moment };
}

/** The partitions that are in memory. Of any other, the engine holds nothing. */
export class Residents implements Home {
  readonly counts = { loadedPartitions: 0, loads: 0, evictions: 0 };
  /** Called for a partition that left memory with work that may be undone. */
  onOwing: ((owner: Owner) => void) | undefined;
  isClosed = false;
  private readonly byKey = new PartitionMap<Resident>();
  private readonly freeings = new Set<Promise<void>>();
  private readonly maintenance = {
    small: new Places(MAINTAINED_AT_ONCE.small),
    large: new Places(MAINTAINED_AT_ONCE.large),
  };
  private present: Moment = {};

  constructor(
    readonly context: PartitionContext,
    readonly budget: MemoryBudget,
  ) {}

  get(key: PartitionKey): Resident | undefined {
    return this.byKey.get(key);
  }

  all(): Resident[] {
    return this.byKey.all();
  }

  within(prefix: PartitionPrefix): Resident[] {
    return this.byKey.within(prefix);
  }

  /** Throws once the partition has been dropped after this call, whether it was ever loaded or not. */
  guard(key: PartitionKey): Check {
    let moment = this.present;
    return () => {
      while (moment.next && !isWithin(key, moment.next.dropped)) moment = moment.next.moment;
      if (moment.next || this.isClosed) throw new PartitionDroppedError(key);
    };
  }

  /** Runs `work` with the partition loaded and pinned. */
  async use<T>(
    owner: Owner,
    isRead: boolean,
    work: (loaded: Loaded, resident: Resident) => T | Promise<T>,
  ): Promise<T> {
    for (let restarts = 0; ; restarts++) {
      const resident = this.open(owner);
      resident.pin(isRead);
      try {
        let result: T;
        try {
          const loaded = resident.loaded ?? (await resident.ready);
          resident.check();
          result = await work(loaded, resident);
        } finally {
          resident.unpin();
        }
        resident.check();
        return result;
      } catch (error) {
        if (!(error instanceof UnloadedError) || restarts === MAX_RESTARTS) throw error;
      }
    }
  }

  /** As `use`, for long work on many partitions, which must not all be pinned at once. Undefined if it is dropped. */
  async maintain<T>(
    owner: Owner,
    bytes: number,
    work: (loaded: Loaded) => Promise<T>,
  ): Promise<T | undefined> {
    try {
      const places = this.maintenance[this.budget.isLarge(bytes) ? 'large' : 'small'];
      return await places.run(() => this.use(owner, false, work));
    } catch (error) {
      if (error instanceof PartitionDroppedError && !this.isClosed) return undefined;
      throw error;
    }
  }

  /** What stands for a resident's partition after the resident has left. */
  ownerOf({ key, settings, source }: Resident): Owner {
    return { key, settings, source, check: this.guard(key) };
  }

  leave(resident: Resident, freeing: Promise<void>, mayOweWork: boolean): void {
    this.byKey.delete(resident.key);
    this.freeings.add(freeing);
    void freeing.then(() => this.freeings.delete(freeing));
    if (mayOweWork) this.onOwing?.(this.ownerOf(resident));
  }

  /** Does not wait: a load may be waiting for its source, which may be waiting for the drop. */
  drop(prefix: PartitionPrefix): void {
    this.present.next = { dropped: { ...prefix }, moment: {} };
    this.present = this.present.next.moment;
    for (const resident of this.within(prefix)) resident.end(new PartitionDroppedError(resident.key));
  }

  /** Resolves when all that have left so far are freed. */
  async freed(): Promise<void> {
    await Promise.all(this.freeings);
  }

  async close(): Promise<void> {
    this.isClosed = true;
    for (const resident of this.all()) resident.end(new PartitionDroppedError(resident.key), { save: true });
    await this.freed();
    this.budget.stop();
  }

  /** The partition's resident, which may have only begun to load. */
  private open(owner: Owner): Resident {
    owner.check();
    let resident = this.byKey.get(owner.key);
    if (!resident) this.byKey.set(owner.key, (resident = new Resident(this, owner)));
    return resident;
  }
}
