import type { BackupWriter } from '@nearcast/backup';
import { type Call, refusalError } from '@nearcast/platform';
import type { BackupCollection, BackupJob, BackupPart, CutCursor } from '@nearcast/proto/internal';
import type { Term } from '../leader/term';
import { noSuchCollection } from '../state/catalog-rules';
import { Cut, type ShardCut } from './cut';
import { commitBackup, openPlace } from './place';

/**
 * The lease of each attempt, which bounds how long it can hold writes. The later ones let a cluster that is too busy
 * for a short lease be backed up all the same.
 */
export const LEASES_MS = [400, 400, 400, 400, 800, 1600, 3200, 5000, 5000, 5000];
const SHARDS_AT_ONCE = 4;
const MOST_PART_BYTES = 1024 ** 3;
/** A part of this size ends with its collection, so that restoring one collection reads little of the others. */
const ENOUGH_PART_BYTES = 16 * 1024 ** 2;
/** Half the files that a backup may have. */
const MOST_EARLY_ENDS = 10_000;

interface Page {
  collection: number;
  bytes: Uint8Array;
}

/** Takes one cut, and streams it to the place. One that fails removes its files if it can. */
export class BackupAttempt {
  /** In points. */
  done = 0;
  total = 0;
  private readonly collections = new Map<number, BackupCollection>();

  constructor(
    private readonly term: Term,
    private readonly job: BackupJob,
    private readonly call: Call,
  ) {}

  async run(): Promise<void> {
    const { term, job, call } = this;
    const writer = await openPlace(term.options).begin(job.order.name);
    const stopWatching = call.onCancel(() => void writer.abort());
    try {
      const cut = await Cut.take(term, LEASES_MS[job.attempts - 1]!, call);
      const parts = await this.writeParts(cut, writer).finally(() => cut.close());
      const most = (of: (shard: ShardCut) => number): number => Math.max(0, ...cut.shards.map(of));
      await commitBackup(
        writer,
        {
          clusterId: term.state.topology.clusterId,
          sequence: job.id,
          scheduled: job.order.scheduled,
          heldMs: most(({ heldMs }) => heldMs),
        },
        {
          cutTimeMs: cut.timeMs,
          lastVersion: most(({ lastVersion }) => lastVersion),
          collections: [...this.collections.values()].sort((a, b) => (a.name < b.name ? -1 : 1)),
          parts,
        },
      );
    } catch (error) {
      await writer.abort();
      throw error;
    } finally {
      stopWatching();
    }
  }

  private async writeParts(cut: Cut, writer: BackupWriter): Promise<BackupPart[]> {
    this.choose(cut);
    const parts: BackupPart[][] = [];
    const waiting = cut.shards.entries();
    const lane = async (): Promise<void> => {
      for (const [nth, shard] of waiting) {
        parts[nth] = await this.writeShard(cut, shard, writer);
        cut.close(shard.shard);
      }
    };
    // After the first failure the other lanes end too, since the writer is aborted.
    await Promise.all(Array.from({ length: SHARDS_AT_ONCE }, lane));
    return parts.flat();
  }

  private choose({ collections, shards }: Cut): void {
    const missing = new Set(this.job.order.collections);
    const isWhole = missing.size === 0;
    for (const { id, name, settings } of collections) {
      if (isWhole || missing.delete(name))
        this.collections.set(id, { id, name, settings, points: 0, tenants: 0 });
    }
    const [dropped] = missing;
    if (dropped !== undefined) throw refusalError(noSuchCollection(dropped));
    for (const shard of shards) {
      for (const [nth, id] of shard.collections.entries())
        if (this.collections.has(id)) this.total += shard.points[nth]!;
    }
  }

  private async writeShard(cut: Cut, shard: ShardCut, writer: BackupWriter): Promise<BackupPart[]> {
    const pages = this.pagesOf(cut, shard);
    const parts: BackupPart[] = [];
    let next = await pages.next();
    async function* records({ collections }: BackupPart): AsyncIterable<Uint8Array> {
      const mayEndEarly = parts.length * cut.shards.length <= MOST_EARLY_ENDS;
      for (let partBytes = 0; !next.done && partBytes < MOST_PART_BYTES; next = await pages.next()) {
        const { collection, bytes } = next.value;
        if (collection !== collections.at(-1)) {
          if (mayEndEarly && partBytes >= ENOUGH_PART_BYTES) return;
          collections.push(collection);
        }
        partBytes += bytes.length;
        yield bytes;
      }
    }
    while (!next.done) {
      const part = { file: `shard-${shard.shard}-${parts.length}`, collections: [] };
      parts.push(part);
      await writer.write(part.file, records(part));
    }
    return parts;
  }

  private async *pagesOf(cut: Cut, { shard, collections }: ShardCut): AsyncGenerator<Page, void> {
    for (const id of collections) {
      const collection = this.collections.get(id);
      if (collection === undefined) continue;
      let cursor: CutCursor | undefined;
      do {
        const { page, points, tenants, next } = await cut.read(shard, id, cursor, this.call);
        collection.points += points;
        collection.tenants += tenants;
        this.done += points;
        if (page.length > 0) yield { collection: id, bytes: page };
        cursor = next;
      } while (cursor !== undefined);
    }
  }
}
