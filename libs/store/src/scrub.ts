import { rm } from 'node:fs/promises';
import { join } from 'node:path';
import type { Mutation, Range } from './rows';

/** LevelDB's table files, by number, each with its level. */
export type Tables = Map<number, number>;

export interface Compactable {
  write(mutations: readonly Mutation[]): Promise<void>;
  /** Flushes the memtable, and merges the range down to the deepest level that has any of it. */
  compact(range: Range): Promise<void>;
  tables(): Promise<Tables>;
}

/** Before and after every encoded key. They are stored, since a compaction would drop their tombstones early. */
const FIRST_KEY = Buffer.of(0);
const LAST_KEY = Buffer.of(0xff);
const BRACKETS = [FIRST_KEY, LAST_KEY].map((key) => ({ key, value: FIRST_KEY }));
const EVERYTHING = { gte: FIRST_KEY, lt: LAST_KEY };
const NOTHING = { gte: Buffer.of(0xff, 1), lt: Buffer.of(0xff, 2) };
/** A memtable is flushed to the deepest of this many levels that has nothing in its way. */
const FLUSH_LEVELS = 3;

/**
 * Rewrites every table, which leaves out deleted and overwritten rows. No snapshot from before may be open.
 *
 * A plain compaction leaves alone a table of the deepest level that nothing above overlaps. The brackets overlap
 * them all. They pass through every level, so they also replace the key that LevelDB remembers for each as the
 * end of its last compaction.
 */
export async function rewriteTables(database: Compactable): Promise<void> {
  let old: number[] | undefined;
  for (;;) {
    for (let level = 0; level < FLUSH_LEVELS; level++) {
      await database.write(BRACKETS);
      await database.compact(NOTHING);
    }
    const before = await database.tables();
    old ??= [...before.keys()];
    await database.compact(EVERYTHING);
    const after = await database.tables();
    // LevelDB's own compactions may have moved a row below the level that this one ended at.
    if (depthOf(after) <= depthOf(before) && !old.some((table) => after.has(table))) return;
  }
}

function depthOf(tables: Tables): number {
  return Math.max(0, ...new Set(tables.values()));
}

/** Reads the `leveldb.sstables` property, in which keys are escaped and so hold no line break. */
export function parseTables(listing: string): Tables {
  const tables: Tables = new Map();
  let level = 0;
  for (const [, heading, table] of listing.matchAll(/^(?:--- level (\d+)| (\d+):)/gm)) {
    if (table === undefined) level = Number(heading);
    else tables.set(Number(table), level);
  }
  return tables;
}

/** LevelDB's account of its previous opening quotes keys. */
export function removeOldInfoLog(folder: string): Promise<void> {
  return rm(join(folder, 'LOG.old'), { force: true });
}
