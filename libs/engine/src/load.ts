import { CorruptionError } from '@nearcast/store';
import { readCheckpoint } from './checkpoint';
import { Contents, isPoint } from './contents';
import type { Owner, PartitionContext } from './context';
import { asError, UnusableBlockError } from './errors';
import type { Block } from './packs/block';
import { estimateBytes } from './settings';
import type { Change } from './types';

/** Beyond this, changes that arrive during a load are read from the journal instead. */
const MAX_ARRIVAL_BYTES = 16 << 20;
const ARRIVAL_OVERHEAD_BYTES = 400;

type Pages = AsyncIterable<Change[]>;

function copyOf(change: Change): Change {
  if (!isPoint(change)) return change;
  return {
    ...change,
    vector: change.vector.slice(),
    payload: new Uint8Array(change.payload),
    sparse: change.sparse?.map(({ name, indices, values }) => ({
      name,
      indices: [...indices],
      values: values.slice(),
    })),
  };
}

function sizeOf(change: Change): number {
  if (!isPoint(change)) return ARRIVAL_OVERHEAD_BYTES;
  const sparseBytes = change.sparse?.reduce((sum, { indices }) => sum + 12 * indices.length, 0) ?? 0;
  return ARRIVAL_OVERHEAD_BYTES + change.vector.byteLength + change.payload.length + sparseBytes;
}

/** Asks for the first page at once, so that its round trips overlap with other work. */
function readAhead(pages: Pages): Pages {
  const iterator = pages[Symbol.asyncIterator]();
  let first: ReturnType<typeof iterator.next> | undefined = iterator.next();
  first.catch(() => undefined);
  const next = (): ReturnType<typeof iterator.next> => {
    const result = first ?? iterator.next();
    first = undefined;
    return result;
  };
  return { [Symbol.asyncIterator]: () => ({ next }) };
}

/** One load of a partition: its checkpoint and journal, or else all its points, and what is written meanwhile. */
export class Load {
  /** Undefined if the partition has no usable checkpoint. */
  block: Block | undefined;
  /** An unusable checkpoint that could not be dropped. */
  hasBadBlock = false;
  expectedPoints = 0;
  private expectedBytes = 0;
  private contents: Contents | undefined;
  /** The latest change of each id. Undefined while the journal is relied on. */
  private arrivals: Map<string, Change> | undefined;
  private arrivalBytes = 0;
  private appliedIndex = 0;

  constructor(
    private readonly context: PartitionContext,
    private readonly owner: Owner,
    private readonly onGrowth: () => void,
  ) {}

  get memoryBytes(): number {
    return Math.max(this.expectedBytes, this.contents?.memoryBytes ?? 0) + this.arrivalBytes;
  }

  /** Looks for a checkpoint, and gives the memory that the load will need. */
  async plan(): Promise<number> {
    const { key, settings, source } = this.owner;
    this.block = await this.context.packs.find(key).catch((error: unknown) => this.discardBlock(error));
    this.expectedPoints = this.block?.points ?? (await source.size());
    return this.block?.memoryBytes ?? estimateBytes(settings, this.expectedPoints);
  }

  arrive(changes: readonly Change[]): void {
    if (!this.arrivals) return;
    for (const change of changes) this.arrivalBytes += sizeOf(change);
    if (this.arrivalBytes > MAX_ARRIVAL_BYTES) {
      this.arrivals = undefined;
      this.arrivalBytes = 0;
    } else {
      for (const change of changes) this.arrivals.set(change.id, copyOf(change));
    }
    this.onGrowth();
  }

  /** All changes up to this one have arrived. */
  reach(logIndex: number): void {
    this.appliedIndex = logIndex;
  }

  /** Calls `finish` in the same step as the last write, so that no change falls between the two. */
  async run<T>(expectedBytes: number, finish: (contents: Contents) => T): Promise<T> {
    const { source, check } = this.owner;
    check();
    this.expectedBytes = expectedBytes;
    let startIndex = this.listen();
    try {
      for (let pages: Pages | undefined = await this.start(); ;) {
        if (!pages) throw new Error('the journal was trimmed during the load');
        for await (const page of pages) await this.write(page);
        // Arrivals go last, since a page that was read before them may have been written after them.
        while (this.arrivals?.size) await this.writeArrivals(this.arrivals);
        check();
        if (this.arrivals) break;
        const missedAfter = startIndex;
        startIndex = this.listen();
        pages = await source.changesSince(missedAfter);
      }
      this.contents!.logIndex = Math.max(startIndex, this.appliedIndex);
      return finish(this.contents!);
    } catch (error) {
      const { contents } = this;
      this.contents = this.arrivals = undefined;
      await contents?.dispose();
      throw error;
    }
  }

  /** Whatever is read from now on, together with the arrivals, is complete. */
  private listen(): number {
    this.arrivals = new Map();
    return this.owner.source.logIndex();
  }

  /** Makes the contents, and gives what they lack. */
  private async start(): Promise<Pages> {
    const pages =
      this.block && (await this.restore(this.block).catch((error: unknown) => this.discardBlock(error)));
    if (pages) return pages;
    this.block = undefined;
    this.contents = new Contents(this.context, this.owner.settings);
    return this.owner.source.scan();
  }

  private async restore(block: Block): Promise<Pages> {
    const { context } = this;
    const { key, settings, source, check } = this.owner;
    if (block.latestLogIndex > source.logIndex())
      throw new UnusableBlockError('it is newer than the records');
    const journal = source.changesSince(block.logIndex).then((pages) => pages && readAhead(pages));
    journal.catch(() => undefined);
    const contents = await context.packs
      .read(key, block, check, (frames) => readCheckpoint(context, block, frames, settings))
      .catch((error: unknown) => {
        throw new UnusableBlockError(asError(error).message);
      });
    try {
      const pages = await journal;
      if (!pages) throw new UnusableBlockError('the journal no longer reaches back to it');
      this.contents = contents;
      return pages;
    } catch (error) {
      await contents.dispose();
      throw error;
    }
  }

  /** A failure of the store or the source may pass, and is no reason to lose a graph. */
  private async discardBlock(error: unknown): Promise<undefined> {
    const { key, check } = this.owner;
    check();
    if (!(error instanceof UnusableBlockError || error instanceof CorruptionError)) throw error;
    this.context.report({ type: 'checkpointDiscarded', key, reason: error.message });
    // A block that is too new would pass for a good one once the log has grown past it.
    await this.context.packs.drop(key).catch((cause: unknown) => {
      this.hasBadBlock = true;
      this.context.report({ type: 'checkpointFailed', key, error: asError(cause) });
    });
    check();
    return undefined;
  }

  private async writeArrivals(arrivals: Map<string, Change>): Promise<void> {
    const changes = [...arrivals.values()];
    arrivals.clear();
    await this.write(changes);
    // Those that are being written stay counted until here, and bring an overflow sooner.
    if (this.arrivals?.size === 0) this.arrivalBytes = 0;
  }

  private async write(page: Change[]): Promise<void> {
    const { source, check } = this.owner;
    // What has expired must not get into the index, from where only a rebuild would remove it.
    const changes = page.map((change): Change => {
      const hasExpired =
        isPoint(change) && change.expiresAtMs !== undefined && change.expiresAtMs <= source.timeMs();
      return hasExpired ? { id: change.id, deleted: true } : change;
    });
    await this.contents!.write(changes, check, this.onGrowth);
  }
}
