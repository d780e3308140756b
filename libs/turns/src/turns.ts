/*
 * Shares the event loop between short reads and bulk work. A read of an idle tenant needs several turns of the loop,
 * one for each trip to the disk. If bulk work took a slice in every one of them, the read would wait for them all.
 */
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';

/** Bulk work gets a slice at least this often, however many reads there are. */
const LONGEST_WAIT_MS = 4;
/** A read that has run for this long is not a short one. */
const SHORT_READ_MS = 10;
/** Reads that are this recent are likely to be followed by more. */
const RECENT_MS = 100;
/** A write that takes longer is waiting for something other than the processor, and holds up no other. */
const LONGEST_WRITE_MS = 250;
const REST_FACTOR = 3;
/** How long after a refusal the process counts as overloaded. */
const OVERLOAD_MS = 1000;
/** Refusals make every turn long. Bulk work may then run on for a share of the time that it waited for its turn. */
const GRACE = { share: 0.5, mostMs: 10 };

let reads = 0;
let lastStartMs = -Infinity;
let lastRefusalMs = -Infinity;
let grace = { startMs: -Infinity, endMs: -Infinity };
let lastLargeWrite: Promise<unknown> = Promise.resolve();
let waiting: { over: Promise<void>; end: () => void } | undefined;

/** Runs a read that bulk work gives way to. It must not wait for a write. */
export async function withPriority<T>(read: () => Promise<T>): Promise<T> {
  reads++;
  lastStartMs = performance.now();
  try {
    return await read();
  } finally {
    if (--reads === 0) waiting?.end();
  }
}

/** Whether short reads are coming in. */
export function isContended(): boolean {
  return performance.now() - lastStartMs < RECENT_MS;
}

/** A call has been refused, because calls come faster than they are served. */
export function noteOverload(): void {
  lastRefusalMs = performance.now();
}

export function isOverloaded(): boolean {
  return performance.now() - lastRefusalMs < OVERLOAD_MS;
}

/**
 * For bulk work between two slices: resolves in a later turn, once the reads under way are answered. Under overload
 * several slices share a turn.
 */
export async function giveWay(): Promise<void> {
  const startMs = performance.now();
  if (startMs < grace.endMs) return;
  await nextTurn();
  const nowMs = performance.now();
  // One grace a turn, however many have waited.
  if (startMs > grace.startMs && isOverloaded())
    grace = { startMs: nowMs, endMs: nowMs + Math.min(GRACE.share * (nowMs - startMs), GRACE.mostMs) };
  if (reads === 0 || nowMs - lastStartMs > SHORT_READ_MS || nowMs - startMs > LONGEST_WAIT_MS) return;
  await (waiting ??= startWaiting()).over;
  // The answers leave in this turn.
  await nextTurn();
}

/**
 * Runs a large write. While there are short reads such writes go one at a time, each followed by a rest of three times
 * its length, which leaves time for what they cause: garbage collection, compaction and indexing.
 */
export function inBulkTurn<T>(write: () => Promise<T>): Promise<T> {
  if (!isContended()) return write();
  const turn = lastLargeWrite;
  const written = turn.then(write);
  lastLargeWrite = turn.then(async () => {
    if (!isContended()) return;
    const startMs = performance.now();
    await Promise.race([written.catch(() => undefined), sleep(LONGEST_WRITE_MS, undefined, { ref: false })]);
    await sleep(REST_FACTOR * (performance.now() - startMs), undefined, { ref: false });
  });
  return written;
}

function startWaiting(): NonNullable<typeof waiting> {
  let resolve!: () => void;
  const over = new Promise<void>((settle) => (resolve = settle));
  const end = (): void => {
    clearTimeout(timer);
    waiting = undefined;
    resolve();
  };
  const timer = setTimeout(end, LONGEST_WAIT_MS);
  return { over, end };
}
