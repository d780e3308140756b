import { performance } from 'node:perf_hooks';
import { anonymousBytes } from '@nearcast/turns';
import type { PartitionContext } from './context';
import { Places } from './places';
import { type Linked, RecencyList } from './recency-list';
import { Trimmer } from './trimmer';
import type { PartitionKey } from './types';

/** Eviction aims this far below the budget, so that a small load seldom has to wait for it. */
const TARGET_SHARE = 15 / 16;
/** A partition that cannot fit counts as this share, which leaves the others some room. */
const OVERSIZED_SHARE = 3 / 4;
/** Small loads wait for evictions only beyond this. */
const SMALL_LOAD_SHARE = 5 / 4;
const BACKGROUND_SHARE = 1 / 2;
const REBUILD_SHARE = 1 / 4;
const LARGE_BYTES = { share: 1 / 64, min: 256 << 10, max: 16 << 20 };
const LOADS_AT_ONCE = { small: 32, large: 3 };
/** Making room may take a long checkpoint, which a query does not wait out. */
const MAX_WAIT_MS = 2000;
/** The most that the partitions give up to the rest of the process, and only those that have rested this long. */
const YIELD = { share: 1 / 4, mostBytes: 128 << 20, restMs: 1000 };

/** What takes memory, and can give it back. */
export interface Occupant {
  readonly key: PartitionKey;
  /** A load, a read or a rebuild is under way. */
  readonly isPinned: boolean;
  /** The part of its memory that is set aside for a rebuild. */
  readonly reservedBytes: number;
  /** Resolves once its account is closed, or it has decided to stay. */
  evict(): Promise<void>;
}

/** Only the budget changes it. */
export class Account implements Linked<Account> {
  list: RecencyList<Account> | undefined;
  older: Account | undefined;
  newer: Account | undefined;
  bytes = 0;
  isLeaving = false;
  wasReported = false;
  usedAtMs = performance.now();

  constructor(readonly occupant: Occupant) {}
}

interface Waiter {
  account: Account;
  bytes: number;
  admit: () => void;
}

/** Counts the memory of all partitions, evicts the least recently used, and admits loads as there is room. */
export class MemoryBudget {
  private chargedBytes = 0;
  private leavingBytes = 0;
  /** Vectors and payloads that a full disk sent to the heap. */
  private spilledBytes = 0;
  /** Each open account is in one of these. The cold ones go first. */
  private readonly cold = new RecencyList<Account>();
  private readonly warm = new RecencyList<Account>();
  /** Those that run background steps, in the order in which they began. */
  private readonly working = new Set<Account>();
  private oversized: Account | undefined;
  private readonly places = {
    small: new Places(LOADS_AT_ONCE.small),
    large: new Places(LOADS_AT_ONCE.large),
  };
  private readonly waiters = new Set<Waiter>();
  private largeLoads = 0;
  private yieldedBytes = 0;
  private readonly trimmer = new Trimmer({
    residentBytes: anonymousBytes,
    indexBytes: () => this.usedBytes,
    trim: () => this.context.runtime.trimMemory(),
    noteOtherBytes: (bytes) => this.yieldTo(bytes),
  });

  /** @param allowanceBytes What the rest of the process may take before it counts against the budget. */
  constructor(
    readonly limitBytes: number,
    private readonly context: Pick<PartitionContext, 'runtime' | 'report'>,
    private readonly allowanceBytes: number,
  ) {}

  get usedBytes(): number {
    return this.chargedBytes + this.spilledBytes;
  }

  /** The partitions that run background steps. */
  get workers(): PartitionKey[] {
    return Array.from(this.working, ({ occupant }) => occupant.key);
  }

  /** Evicts about so many bytes of idle partitions, though the budget would allow them. */
  giveUp(bytes: number): void {
    const targetBytes = this.countedBytes - bytes;
    // What is in use would only be loaded again.
    const newest = [...this.warm].at(-1);
    const mayGo = (account: Account): boolean => account !== newest && !this.working.has(account);
    this.evictDownTo(targetBytes, this.cold, mayGo);
    this.evictDownTo(targetBytes, this.warm, mayGo);
  }

  isLarge(bytes: number): boolean {
    const { share, min, max } = LARGE_BYTES;
    return bytes > Math.max(min, Math.min(max, share * this.limitBytes));
  }

  /** Whether work that nobody waits for may load this much now. */
  hasBackgroundRoom(bytes: number): boolean {
    let busyBytes = this.leavingBytes;
    for (const account of this.working) busyBytes += account.bytes;
    if (!this.isLarge(bytes)) return this.leavingBytes <= BACKGROUND_SHARE * this.limitBytes;
    return busyBytes === 0 || busyBytes + bytes <= BACKGROUND_SHARE * this.limitBytes;
  }

  /** Whether a rebuild that nobody waits for may begin now. New settings make all of a collection's due at once. */
  hasRebuildRoom(bytes: number): boolean {
    if (!this.isLarge(bytes)) return true;
    let reservedBytes = 0;
    for (const { occupant } of this.working) reservedBytes += occupant.reservedBytes;
    return reservedBytes === 0 || reservedBytes + bytes <= REBUILD_SHARE * this.limitBytes;
  }

  open(occupant: Occupant): Account {
    const account = new Account(occupant);
    this.warm.makeNewest(account);
    return account;
  }

  touch(account: Account): void {
    if (!account.list) return;
    account.usedAtMs = performance.now();
    this.warm.makeNewest(account);
  }

  /** It is evicted before any that is in use. */
  demote(account: Account): void {
    if (account.list === this.warm) this.cold.makeNewest(account);
  }

  setWorking(account: Account, isWorking: boolean): void {
    if (isWorking) this.working.add(account);
    else this.working.delete(account);
    this.rebalance();
  }

  charge(account: Account, bytes: number): void {
    this.record(account, bytes);
    this.rebalance();
  }

  /** To be called after vectors or payloads were stored or freed. */
  countSpilled(): void {
    this.spilledBytes = this.context.runtime.stats().heapBytes;
  }

  close(account: Account): void {
    account.list?.remove(account);
    this.working.delete(account);
    this.countSpilled();
    this.charge(account, 0);
  }

  /** Runs `load` once it has a place, and `bytes` are charged to the account. */
  admit<T>(account: Account, bytes: number, load: () => Promise<T>): Promise<T> {
    const isLarge = this.isLarge(bytes);
    return this.places[isLarge ? 'large' : 'small'].run(async () => {
      await new Promise<void>((resolve) => {
        const admit = (): void => {
          this.waiters.delete(waiter);
          clearTimeout(timer);
          this.record(account, bytes);
          if (isLarge) this.largeLoads++;
          resolve();
        };
        const waiter = { account, bytes, admit };
        let timer: NodeJS.Timeout | undefined = undefined;
        this.waiters.add(waiter);
        this.rebalance();
        if (this.waiters.has(waiter)) timer = setTimeout(admit, MAX_WAIT_MS);
      });
      try {
        return await load();
      } finally {
        if (isLarge) this.largeLoads--;
        this.rebalance();
      }
    });
  }

  stop(): void {
    this.trimmer.stop();
  }

  private yieldTo(otherBytes: number): void {
    const mostBytes = Math.min(YIELD.share * this.limitBytes, YIELD.mostBytes);
    this.yieldedBytes = Math.max(0, Math.min(otherBytes - this.allowanceBytes, mostBytes));
    if (this.yieldedBytes > 0) this.rebalance();
  }

  /** Those that nobody has used of late, the longest unused first. */
  private *rested(): Iterable<Account> {
    yield* this.cold;
    const sinceMs = performance.now() - YIELD.restMs;
    for (const account of this.warm) {
      if (account.usedAtMs > sinceMs) return;
      yield account;
    }
  }

  private record(account: Account, bytes: number): void {
    const growth = bytes - account.bytes;
    account.bytes = bytes;
    this.chargedBytes += growth;
    if (account.isLeaving) this.leavingBytes += growth;
    if (bytes > TARGET_SHARE * this.limitBytes) {
      if (!account.isLeaving) this.oversized = account;
    } else if (this.oversized === account) {
      this.oversized = undefined;
    }
    if (bytes <= this.limitBytes || account.wasReported) return;
    account.wasReported = true;
    this.context.report({
      type: 'overBudget',
      key: account.occupant.key,
      bytes,
      budgetBytes: this.limitBytes,
    });
  }

  private counted(bytes: number): number {
    return bytes > TARGET_SHARE * this.limitBytes ? OVERSIZED_SHARE * this.limitBytes : bytes;
  }

  /** Only the oversized partition that was used last gets its allowance. */
  private get countedBytes(): number {
    const bytes = this.oversized?.bytes ?? 0;
    return this.usedBytes - bytes + this.counted(bytes);
  }

  private rebalance(): void {
    if (this.waiters.size === 0 && this.usedBytes + this.yieldedBytes <= TARGET_SHARE * this.limitBytes)
      return;
    let targetBytes = TARGET_SHARE * this.limitBytes;
    for (const { bytes } of this.waiters) targetBytes -= this.counted(bytes);
    const isIdle = (account: Account): boolean => !this.working.has(account);
    this.evictDownTo(targetBytes, this.cold, isIdle);
    this.evictDownTo(targetBytes, this.warm, isIdle);
    if (this.yieldedBytes > 0) {
      // A large one may be all that its users search, however seldom, and takes long to load again.
      const isModest = (account: Account): boolean =>
        isIdle(account) && account.bytes <= Math.min(YIELD.share * this.limitBytes, YIELD.mostBytes);
      this.evictDownTo(targetBytes - this.yieldedBytes, this.rested(), isModest);
    }
    // The one that has worked longest always stays, so that background work comes to an end.
    const [longest] = this.working;
    this.evictDownTo(this.limitBytes, this.working, (account) => account !== longest);
    for (const waiter of this.waiters) if (!this.mustWait(waiter.bytes)) waiter.admit();
  }

  private mustWait(bytes: number): boolean {
    if (!this.isLarge(bytes))
      return this.leavingBytes > 0 && this.countedBytes > SMALL_LOAD_SHARE * this.limitBytes;
    const willHaveRoom = this.leavingBytes > 0 || this.largeLoads > 0;
    return willHaveRoom && this.countedBytes + this.counted(bytes) > this.limitBytes;
  }

  private evictDownTo(
    targetBytes: number,
    accounts: Iterable<Account>,
    mayGo: (account: Account) => boolean,
  ): void {
    for (const account of accounts) {
      if (this.countedBytes - this.leavingBytes <= targetBytes) return;
      if (account.isLeaving || account.occupant.isPinned || !mayGo(account)) continue;
      if (this.oversized === account) this.oversized = undefined;
      account.isLeaving = true;
      this.leavingBytes += account.bytes;
      void account.occupant.evict().then(() => {
        account.isLeaving = false;
        this.leavingBytes -= account.bytes;
        this.charge(account, account.bytes);
      });
    }
  }
}
