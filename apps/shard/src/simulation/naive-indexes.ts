import type { Change, Hit, Partition, PartitionSource, PartitionStats, Point } from '@nearcast/engine';
import type { Random } from '@nearcast/raft/simulation';
import { StoreWriteError } from '@nearcast/store';
import type { Indexes } from '../replica/shard-machine';

export interface Checkpoint {
  logIndex: number;
  points: ReadonlyMap<string, Point>;
}

interface Surroundings {
  /** They outlive the process. The last is the newest. */
  checkpoints: Checkpoint[];
  random: Random;
  spawn(work: Promise<unknown>): void;
  onCatchUp(): void;
}

/** The index of one replica's one collection, as a Map. It loads and checkpoints as the engine's does. */
export class NaiveIndexes implements Indexes {
  current: NaivePartition | undefined;

  constructor(private readonly surroundings: Surroundings) {}

  readonly partition: Indexes['partition'] = (_key, _settings, source) =>
    (this.current ??= new NaivePartition(source, this.surroundings));

  drop(): Promise<void> {
    this.current = undefined;
    this.surroundings.checkpoints.length = 0;
    return Promise.resolve();
  }
}

class NaivePartition implements Partition {
  /** Undefined until it is loaded. */
  points: Map<string, Point> | undefined;
  private readonly arrivals: Change[] = [];
  private readonly loading: Promise<void>;

  constructor(
    private readonly source: PartitionSource,
    private readonly surroundings: Surroundings,
  ) {
    this.loading = this.load();
    surroundings.spawn(this.loading);
  }

  apply(changes: readonly Change[], logIndex: number): Promise<void> {
    const { points, surroundings } = this;
    if (points === undefined) this.arrivals.push(...changes);
    else write(points, changes);
    if (points !== undefined && surroundings.random.chance(0.15)) {
      surroundings.checkpoints.push({ logIndex, points: new Map(points) });
      surroundings.spawn(
        this.source.checkpointed(logIndex).catch((error: unknown) => {
          if (!(error instanceof StoreWriteError)) throw error;
        }),
      );
    }
    return Promise.resolve();
  }

  /** Every point is a hit of every query. */
  async search(queries: readonly unknown[]): Promise<Hit[][]> {
    await this.loading;
    return queries.map(() =>
      [...this.points!.values()].map((point) => ({ ...point, score: 0, distance: 0 })),
    );
  }

  optimize(): Promise<void> {
    return this.loading;
  }

  stats(): PartitionStats {
    return { loaded: this.points !== undefined, points: this.points?.size ?? 0, unindexed: 0 };
  }

  private async load(): Promise<void> {
    const { source, surroundings } = this;
    // An older checkpoint is one that the journal may no longer reach back to.
    const checkpoint = surroundings.checkpoints.at(surroundings.random.chance(0.2) ? -2 : -1);
    const changes = checkpoint && (await source.changesSince(checkpoint.logIndex));
    if (changes !== undefined) surroundings.onCatchUp();
    const points = new Map(changes && checkpoint.points);
    for await (const page of changes ?? source.scan()) write(points, page);
    write(points, this.arrivals);
    this.points = points;
  }
}

function write(points: Map<string, Point>, changes: readonly Change[]): void {
  for (const change of changes) {
    if ('deleted' in change) points.delete(change.id);
    else points.set(change.id, change);
  }
}
