import {
  type Engine,
  type IndexSummary,
  type Partition,
  PartitionDroppedError,
  type PartitionSettings,
} from '@nearcast/engine';
import type { Call, StateStore } from '@nearcast/platform';
import type { CollectionSpec } from '@nearcast/proto/internal';
import { decodeKey, pages } from '@nearcast/store';
import type { ShardClock } from '../state/clock';
import { journaledScopes } from '../state/journal';
import { COPIES, LARGE_POINTS, type Part, RECORDS, type Scope, SPREAD, spreadPart } from '../state/layout';
import { RowSource } from '../state/source';
import type { View } from '../state/view';

export type Indexes = Pick<Engine, 'partition' | 'drop' | 'describe' | 'optimize'>;

interface Home {
  shard: number;
  store: StateStore;
  view: View;
  clock: ShardClock;
  /** Throws once a snapshot has begun to replace the view's rows. */
  expectView(): void;
}

/** The engine's partitions of one replica, until a snapshot replaces its rows. */
export class Partitions {
  /** The collections whose spread records have been asked for since the replica opened. */
  private readonly asked = new Set<number>();
  /** Collections whose larger partitions may owe work that no write will bring up. */
  private readonly untended: Set<number>;
  private hasTendedJournals = false;

  constructor(
    private readonly indexes: Indexes,
    private readonly home: Home,
  ) {
    this.untended = new Set(home.view.specs.keys());
  }

  /**
   * A handle for one call. The engine takes on a handle's settings, so they are those of this moment, however long ago
   * the caller began.
   */
  get(part: Part): Partition {
    const { home } = this;
    home.expectView();
    const key = { shard: home.shard, collection: part.collection, part: part.part };
    const spec = home.view.specs.get(part.collection);
    if (spec === undefined) throw new PartitionDroppedError(key);
    if (part.part === RECORDS) this.asked.add(spec.id);
    return this.indexes.partition(key, settingsOf(spec, part.part), new RowSource(home, part));
  }

  /** Undefined if the part no longer exists. */
  async find(scope: Scope): Promise<Partition | undefined> {
    const { store, view } = this.home;
    const { collection, part } = scope;
    let tenant = SPREAD;
    if (part > RECORDS) {
      tenant = (await store.get(view.layout.owner(scope)))?.toString() ?? SPREAD;
      if (tenant === SPREAD || (await view.tenants.get({ collection, tenant })).part !== part)
        return undefined;
    }
    return view.specs.has(collection) ? this.get({ collection, part, tenant }) : undefined;
  }

  /** Whether the index of a collection's spread records is kept up. Without dense vectors it is the only one. */
  readonly wantsRecords = ({ id, settings }: CollectionSpec): boolean =>
    this.asked.has(id) ||
    this.home.view.journaled.has(id) ||
    settings.textFields.length > 0 ||
    (settings.dimension === 0 && settings.payloadIndexes.length > 0);

  noteNewSettings(collection: number): void {
    this.untended.add(collection);
  }

  describe(collection: number, recallTargets: number[]): Promise<IndexSummary> {
    return this.indexes.describe({ shard: this.home.shard, collection }, recallTargets);
  }

  async optimize(spec: CollectionSpec, call: Call): Promise<void> {
    for await (const partition of this.larger(spec.id))
      await call.race(partition.optimize().catch(ignoreDrop));
    await call.race(this.indexes.optimize({ shard: this.home.shard, collection: spec.id }));
  }

  /** Has the engine look at the partitions that a restart, a snapshot or new settings may have left behind. */
  async tend(call: Call): Promise<void> {
    const { store, view } = this.home;
    if (!this.hasTendedJournals) {
      for await (const scope of journaledScopes(store, view.layout)) {
        const partition = await this.find(scope);
        if (partition !== undefined) await call.race(partition.tend().catch(ignoreDrop));
      }
      this.hasTendedJournals = true;
    }
    for (const collection of this.untended) {
      this.untended.delete(collection);
      try {
        for await (const partition of this.larger(collection))
          await call.race(partition.tend().catch(ignoreDrop));
      } catch (error) {
        this.untended.add(collection);
        throw error;
      }
    }
  }

  /** The spread tenant's partitions, and those of the whole tenants that may be large enough for a graph. */
  private async *larger(collection: number): AsyncIterable<Partition> {
    const { store, view } = this.home;
    for (const part of [COPIES, RECORDS]) {
      const [spec, tally] = [view.specs.get(collection), view.tallies.get(collection)];
      if (spec === undefined || tally === undefined) return;
      const isUsed = part === COPIES ? tally.copies > 0 : tally.records.points > 0 && this.wantsRecords(spec);
      if (isUsed) yield this.get(spreadPart(collection, part));
    }
    if ((view.tallies.get(collection)?.tenantRecords ?? 0) < LARGE_POINTS) return;
    for await (const page of pages(store, view.layout.large(collection).range(), { rows: 256 })) {
      for (const { key } of page) {
        const partition = await this.find({ collection, part: decodeKey(key).at(-1) as number });
        if (partition !== undefined) yield partition;
      }
    }
  }
}

function settingsOf({ settings, moving, writeEpochs }: CollectionSpec, part: number): PartitionSettings {
  const { metric, type, m, efConstruction, quantization, payloadIndexes, textFields } = settings;
  const dimension = part === RECORDS ? 0 : settings.dimension;
  const ranksTerms = part !== COPIES;
  // The last step of a move retires copies.
  const expectsDeletions = part === COPIES && moving && writeEpochs.length === 1;
  // One literal: a spread with further keys gives each call's object a shape of its own, which costs microseconds.
  return {
    dimension,
    metric,
    type,
    m,
    efConstruction,
    quantization,
    payloadIndexes,
    textFields,
    ranksTerms,
    expectsDeletions,
  };
}

/** A tenant that is deleted meanwhile has no work left. */
function ignoreDrop(error: unknown): void {
  if (!(error instanceof PartitionDroppedError)) throw error;
}
