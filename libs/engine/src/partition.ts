import { performance } from 'node:perf_hooks';
import { chunksOf, isPoint, type Contents } from './contents';
import type { PartitionContext } from './context';
import { asError, PartitionDroppedError, SearchCancelledError } from './errors';
import { loadContents } from './load';
import { haveSameIndex, unindexedNodes } from './rebuild';
import { searchContents } from './search';
import { timeSlice } from './time-slice';
import type {
  Change,
  Hit,
  PartitionSettings,
  Partition,
  PartitionKey,
  PartitionSource,
  PartitionStats,
  Query,
} from './types';
import { Upkeep, type Owner } from './upkeep';
import { validateChanges, validateQuery, validateSettings } from './validation';

interface Loading {
  name: 'loading';
  /** The latest change of each id that arrived during the load. */
  arrivals: Map<string, Change>;
  ready: Promise<Loaded>;
  abort: (error: Error) => void;
}

interface Loaded {
  name: 'loaded';
  contents: Contents;
  upkeep: Upkeep;
}

type State = { name: 'unloaded' } | Loading | Loaded | { name: 'ended' };

function copyOf(change: Change): Change {
  if (!isPoint(change)) return change;
  return { ...change, vector: change.vector.slice(), payload: new Uint8Array(change.payload) };
}

/** The life of one partition: it loads on first use, and ends when it is dropped or its engine closes. */
export class LazyPartition implements Partition, Owner {
  private state: State = { name: 'unloaded' };
  /** Settles when the latest load has finished or freed what it had. */
  private lastLoad: Promise<void> = Promise.resolve();
  private lastAppliedIndex: number | undefined;

  constructor(
    private readonly context: PartitionContext,
    readonly key: PartitionKey,
    public settings: PartitionSettings,
    public source: PartitionSource,
  ) {
    validateSettings(settings);
    this.settings = { ...settings };
  }

  readonly check = (): void => {
    if (this.state.name === 'ended') throw new PartitionDroppedError(this.key);
  };

  get memoryBytes(): number {
    return this.state.name === 'loaded' ? this.state.contents.memoryBytes : 0;
  }

  configure(settings: PartitionSettings, source: PartitionSource): void {
    if (settings.dimension !== this.settings.dimension || settings.metric !== this.settings.metric) {
      throw new RangeError(
        `collection ${this.key.collection} cannot change its dimension or metric; drop it first`,
      );
    }
    this.source = source;
    if (haveSameIndex(settings, this.settings)) return;
    validateSettings(settings);
    this.settings = { ...settings };
    if (this.state.name === 'loaded') this.state.upkeep.noteChange();
  }

  async apply(changes: readonly Change[], logIndex: number): Promise<void> {
    this.check();
    validateChanges(changes, this.settings.dimension);
    for (const chunk of chunksOf(changes)) {
      if (timeSlice.isSpent()) await timeSlice.next();
      const state = this.use();
      if (state.name === 'loaded') state.contents.write(chunk);
      else for (const change of chunk) state.arrivals.set(change.id, copyOf(change));
    }
    this.lastAppliedIndex = logIndex;
    if (this.state.name !== 'loaded') return;
    this.state.contents.logIndex = logIndex;
    this.state.upkeep.noteChange();
  }

  async search(queries: readonly Query[], cancelled?: () => boolean): Promise<Hit[][]> {
    for (const query of queries) validateQuery(query, this.settings.dimension);
    const state = this.use();
    const { contents } = state.name === 'loaded' ? state : await state.ready;
    const check = (): void => {
      this.check();
      if (cancelled?.()) throw new SearchCancelledError();
    };
    const results: Hit[][] = [];
    for (const query of queries) {
      if (timeSlice.isSpent()) await timeSlice.next();
      check();
      const hits = searchContents(contents, query, check);
      results.push(Array.isArray(hits) ? hits : await hits);
    }
    return results;
  }

  async optimize(): Promise<void> {
    const state = this.use();
    const { upkeep } = state.name === 'loaded' ? state : await state.ready;
    await upkeep.optimize();
    this.check();
  }

  stats(): PartitionStats {
    if (this.state.name !== 'loaded') return { loaded: false, points: 0, unindexed: 0 };
    const { points, index } = this.state.contents;
    return { loaded: true, points: points.size, unindexed: unindexedNodes(index, this.settings) };
  }

  async checkpoint(): Promise<void> {
    if (this.state.name === 'loaded') await this.state.upkeep.checkpoint();
  }

  /** Calls reject from now on. Resolves when everything is freed. */
  async end(options: { checkpoint: boolean }): Promise<void> {
    const { state } = this;
    this.state = { name: 'ended' };
    if (state.name === 'loading') state.abort(new PartitionDroppedError(this.key));
    if (state.name === 'loaded') {
      await state.upkeep.stop();
      if (options.checkpoint) await state.upkeep.checkpoint(() => undefined);
      await state.contents.dispose();
    }
    await this.lastLoad;
  }

  private use(): Loading | Loaded {
    this.check();
    if (this.state.name === 'loaded' || this.state.name === 'loading') return this.state;
    const arrivals = new Map<string, Change>();
    let abort!: Loading['abort'];
    const ready = new Promise<Loaded>((resolve, reject) => {
      abort = reject;
      this.lastLoad = this.load(arrivals).then(resolve, (error: unknown) => {
        if (this.state.name !== 'ended') {
          // The source holds the arrivals too, so the next load loses nothing.
          this.state = { name: 'unloaded' };
          this.context.report({ type: 'indexingFailed', key: this.key, error: asError(error) });
        }
        reject(asError(error));
      });
    });
    // A load that apply started has nobody waiting for it.
    ready.catch(() => undefined);
    return (this.state = { name: 'loading', arrivals, ready, abort });
  }

  private async load(arrivals: Map<string, Change>): Promise<Loaded> {
    const startMs = performance.now();
    const startIndex = this.source.logIndex();
    const { contents, from } = await loadContents(this.context, this);
    try {
      // Arrivals go last, since a page that was read before them may have been written after them.
      while (arrivals.size > 0) {
        await timeSlice.pace();
        this.check();
        const [chunk = []] = chunksOf(arrivals.values());
        for (const change of chunk) arrivals.delete(change.id);
        contents.write(chunk);
      }
      this.check();
    } catch (error) {
      await contents.dispose();
      throw error;
    }
    contents.logIndex = this.lastAppliedIndex ?? startIndex;
    const loaded: Loaded = { name: 'loaded', contents, upkeep: new Upkeep(this.context, this, contents) };
    this.state = loaded;
    loaded.upkeep.noteChange();
    const seconds = (performance.now() - startMs) / 1000;
    this.context.report({ type: 'loaded', key: this.key, from, points: contents.points.size, seconds });
    return loaded;
  }
}
