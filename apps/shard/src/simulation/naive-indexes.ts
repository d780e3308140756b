import { isDeepStrictEqual } from 'node:util';
import {
  type Change,
  type Hit,
  type Listed,
  type Listing,
  type Partition,
  PartitionDroppedError,
  type PartitionKey,
  type PartitionSource,
  type Point,
} from '@nearcast/engine';
import { decodeStruct, NO_BYTES } from '@nearcast/proto';
import type { Random } from '@nearcast/raft/simulation';
import { StoreWriteError } from '@nearcast/store';
import type { Indexes } from '../replica/partitions';

interface Checkpoint {
  logIndex: number;
  points: ReadonlyMap<string, Point>;
}

/** By part. The last of each is the newest. */
export type Checkpoints = Map<number, Checkpoint[]>;

interface Surroundings {
  /** They outlive the process. */
  checkpoints: Checkpoints;
  random: Random;
  /** Where the engine would yield. */
  pause(): Promise<void>;
  spawn(work: Promise<unknown>): void;
  onCatchUp(): void;
}

/** The indexes of one replica's one collection, as Maps. They load, yield and checkpoint as the engine's do. */
export class NaiveIndexes implements Indexes {
  private readonly partitions = new Map<number, NaivePartition>();

  constructor(private readonly surroundings: Surroundings) {}

  readonly partition: Indexes['partition'] = (key, _settings, source) => {
    const partition = this.partitions.get(key.part) ?? new NaivePartition(key, source, this.surroundings);
    this.partitions.set(key.part, partition);
    return partition as Pick<Partition, 'apply' | 'search' | 'list' | 'optimize'> as Partition;
  };

  readonly drop: Indexes['drop'] = ({ part: only }) => {
    const { checkpoints } = this.surroundings;
    for (const part of only === undefined ? [...this.partitions.keys(), ...checkpoints.keys()] : [only]) {
      this.partitions.get(part)?.end();
      this.partitions.delete(part);
      checkpoints.delete(part);
    }
    return Promise.resolve();
  };

  readonly describe: Indexes['describe'] = (_, targets) =>
    Promise.resolve({ unindexed: 0, recalls: targets.map(() => 1) });

  optimize(): Promise<void> {
    return Promise.resolve();
  }

  loaded(part: number): ReadonlyMap<string, Point> | undefined {
    return this.partitions.get(part)?.points;
  }

  knows(part: number): boolean {
    return this.partitions.has(part) || this.surroundings.checkpoints.has(part);
  }
}

class NaivePartition {
  /** Undefined until it is loaded. */
  points: Map<string, Point> | undefined;
  private arrivals: Change[] = [];
  private loading: Promise<void> | undefined;
  private isDropped = false;

  constructor(
    private readonly key: PartitionKey,
    private readonly source: PartitionSource,
    private readonly surroundings: Surroundings,
  ) {}

  end(): void {
    this.isDropped = true;
  }

  /** One that is neither loaded nor loading leaves the changes to its journal. */
  async apply(changes: readonly Change[], logIndex: number): Promise<void> {
    const { checkpoints, random } = this.surroundings;
    for (const [nth, change] of changes.entries()) {
      if (nth === 1 && this.key.part > 1) await this.surroundings.pause();
      if (this.points !== undefined) write(this.points, [change]);
      else if (this.loading !== undefined) this.arrivals.push(change);
    }
    if (this.points === undefined || this.isDropped || !random.chance(0.15)) return;
    const { part } = this.key;
    checkpoints.set(part, [
      ...(checkpoints.get(part) ?? []).slice(-1),
      { logIndex, points: new Map(this.points) },
    ]);
    this.surroundings.spawn(
      this.source.checkpointed(logIndex).catch((error: unknown) => {
        if (!(error instanceof StoreWriteError)) throw error;
      }),
    );
  }

  /** Every point is a hit of every query. */
  async search(queries: readonly unknown[]): Promise<Hit[][]> {
    const points = await this.read();
    return queries.map(() => points.map((point) => ({ ...point, score: 0, distance: 0 })));
  }

  /** A filter matches the payload that equals it. */
  async list({ filter }: Listing): Promise<{ points: Listed[]; more: boolean }> {
    const matches = ({ payload }: Point): boolean =>
      isDeepStrictEqual(decodeStruct(payload), decodeStruct(filter!));
    const points = (await this.read()).filter(matches).map((point) => ({ ...point, orderKey: NO_BYTES }));
    return { points, more: false };
  }

  optimize(): Promise<void> {
    if (this.loading === undefined) this.surroundings.spawn((this.loading = this.load()));
    return this.loading;
  }

  private async read(): Promise<Point[]> {
    await this.optimize();
    if (this.isDropped) throw new PartitionDroppedError(this.key);
    const timeMs = this.source.timeMs();
    return [...this.points!.values()].filter(({ expiresAtMs = Infinity }) => expiresAtMs > timeMs);
  }

  private async load(): Promise<void> {
    const { source, surroundings } = this;
    // An older checkpoint is one that the journal may no longer reach back to.
    const checkpoint = surroundings.checkpoints
      .get(this.key.part)
      ?.at(surroundings.random.chance(0.2) ? -2 : -1);
    const changes = checkpoint && (await source.changesSince(checkpoint.logIndex));
    if (changes !== undefined) surroundings.onCatchUp();
    const points = new Map(changes && checkpoint.points);
    for await (const page of changes ?? source.scan()) write(points, page);
    write(points, this.arrivals);
    this.arrivals = [];
    this.points = points;
  }
}

function write(points: Map<string, Point>, changes: readonly Change[]): void {
  for (const change of changes) {
    if ('deleted' in change) points.delete(change.id);
    else points.set(change.id, change);
  }
}
