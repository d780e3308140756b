import type { Keyspace, StateStore } from '@nearcast/platform';
import { NO_BYTES } from '@nearcast/proto';
import { PointIds } from '@nearcast/proto/internal';
import {
  decodeKey,
  type Mutation,
  pages,
  type Range,
  rangeAfter,
  type Reader,
  type Row,
} from '@nearcast/store';
import type { Layout, Scope } from './layout';

const REPLAY_PAGE = { rows: 256, bytes: 64 * 1024 };
const TRIM_PAGE = { rows: 1024, bytes: 1024 * 1024 };

/**
 * The value of a journal's first row once all up to that row's log index is gone, or was never written. Being in the
 * journal's range, it also keeps a scan of one journal from walking over the tombstones of all that follow.
 */
export const FLOOR = NO_BYTES;

/** The ids that changed in one partition, by log index. An index catches up from it after its checkpoint. */
export class Journal {
  constructor(
    private readonly store: StateStore,
    private readonly keys: Keyspace,
  ) {}

  /** In pages; undefined if the journal no longer reaches back to `logIndex`. */
  async idsAfter(logIndex: number): Promise<AsyncIterable<string[]> | undefined> {
    const { store } = this;
    const range = this.after(logIndex);
    const first = await store.scan(range, REPLAY_PAGE);
    if (first.some(isFloor)) return undefined;
    async function* replay(): AsyncIterable<string[]> {
      for (let page = first; page.length > 0;) {
        yield [...new Set(page.flatMap((row) => PointIds.decode(row.value).ids))];
        page = await store.scan(rangeAfter(range, page.at(-1)!.key), REPLAY_PAGE);
      }
    }
    return replay();
  }

  /** How many ids come after `logIndex`, repeats included. It may stop at `limit`. */
  async countAfter(logIndex: number, limit: number): Promise<number> {
    let count = 0;
    for await (const page of pages(this.store, this.after(logIndex), REPLAY_PAGE)) {
      for (const row of page) count += PointIds.decode(row.value).ids.length;
      if (count >= limit) break;
    }
    return count;
  }

  /** Each write moves the floor along with its deletions, so a crash or a second trim leaves no unmarked gap. */
  async trim(throughIndex: number): Promise<void> {
    const range = { gte: this.keys.key(0), lt: this.keys.key(throughIndex + 1) };
    let floor: Row[] = [];
    for await (const page of pages(this.store, range, TRIM_PAGE)) {
      const rows = [...floor, ...page];
      floor = rows.splice(-1);
      if (rows.length === 0 && isFloor(floor[0]!)) continue;
      const deletions = rows.map(({ key }): Mutation => ({ key, value: undefined }));
      await this.store.write([...deletions, { key: floor[0]!.key, value: FLOOR }]);
    }
  }

  private after(logIndex: number): Range {
    return { gte: this.keys.key(logIndex + 1), lt: this.keys.range().lt };
  }
}

/** The partitions whose journals name any point. */
export async function* journaledScopes(reader: Reader, { journals }: Layout): AsyncIterable<Scope> {
  let last: Scope | undefined;
  for await (const page of pages(reader, journals.range(), TRIM_PAGE)) {
    for (const row of page) {
      if (isFloor(row)) continue;
      const [collection, part] = decodeKey(row.key).slice(-3) as [number, number];
      if (last?.collection !== collection || last.part !== part) yield (last = { collection, part });
    }
  }
}

function isFloor({ value }: Row): boolean {
  return value.length === 0;
}
