import { mkdtemp, readdir, readFile, readlink, rm } from 'node:fs/promises';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout } from 'node:timers/promises';
import { Store } from '@nearcast/store';
import { Engine, type EngineOptions } from '../engine';
import { nameOf } from '../partition-key';
import type { Change, Effort, EngineEvent, Hit, PartitionSettings, PartitionKey, Query } from '../types';
import { MemorySource } from './memory-source';

export const EXACT: Effort = { kind: 'exact' };
export const BALANCED: Effort = { kind: 'recall', target: 0.97 };
/** A few hundred queries measure recall no better than this. */
export const SAMPLING_ERROR = 0.02;
export const BALANCED_RECALL = 0.97 - SAMPLING_ERROR;

type Options = Pick<EngineOptions, 'backend' | 'kernel' | 'memoryBudgetBytes' | 'allowanceBytes'>;

export async function until(condition: () => boolean | Promise<boolean>): Promise<void> {
  while (!(await condition())) await setTimeout(5);
}

export function queryOf(vector: Float32Array, k: number, effort: Effort): Query {
  return { vector, k, effort, withPayload: false, withVector: false };
}

export function idsOf(hits: Hit[]): string[] {
  return hits.map((hit) => hit.id);
}

/** A real engine and store in a temporary folder. */
export class Rig {
  private static readonly opened: Rig[] = [];
  events: EngineEvent[] = [];
  engine!: Engine;
  private readonly subjects: Subject[] = [];

  private constructor(
    private readonly root: string,
    readonly table: Store,
    private options: Options,
  ) {}

  static async open(options: Options = {}): Promise<Rig> {
    const root = await mkdtemp(join(tmpdir(), 'nearcast-engine-'));
    const table = await Store.open(join(root, 'state'), { format: { name: 'test', version: 1 } });
    const rig = new Rig(root, table, options);
    await rig.start();
    Rig.opened.push(rig);
    return rig;
  }

  /** For afterEach. */
  static closeAll = async (): Promise<void> => {
    for (const rig of Rig.opened.splice(0)) {
      await rig.engine.close();
      await rig.table.close();
      await rm(rig.root, { recursive: true });
    }
  };

  get folder(): string {
    return join(this.root, 'index');
  }

  async start(options = this.options): Promise<void> {
    this.options = options;
    this.events = [];
    const { folder, table } = this;
    this.engine = await Engine.open({
      ...options,
      folder,
      table,
      threads: 2,
      onEvent: (event) => this.events.push(event),
    });
  }

  async restart(options?: Options): Promise<void> {
    await this.engine.close();
    await this.start(options);
  }

  /** The engine stops as if killed: nothing more reaches the table, and no journal is trimmed. */
  async crash(): Promise<void> {
    const refusals = [
      jest.spyOn(this.table, 'write'),
      ...this.subjects.map(({ source }) => jest.spyOn(source, 'checkpointed')),
    ].map((spy) => spy.mockRejectedValue(new Error('killed')));
    await this.engine.close();
    for (const spy of refusals) spy.mockRestore();
    await this.start();
  }

  /** Every subject exists, but those in `gone`. */
  purge(gone: Subject[] = []): Promise<void> {
    const subjects = this.subjects.filter((subject) => !gone.includes(subject));
    return this.engine.purge(
      (key) => Promise.resolve(subjects.find((subject) => nameOf(subject.key) === nameOf(key))?.partition),
      subjects.filter(({ source }) => source.journalLength > 0).map(({ key }) => key),
    );
  }

  /** What the pack files hold, and the nameless files that the engine has open. */
  async contentsOfFiles(): Promise<Buffer> {
    const paths = await this.packFiles();
    for (const descriptor of await readdir('/proc/self/fd')) {
      const path = join('/proc/self/fd', descriptor);
      const target = await readlink(path).catch(() => '');
      if (target.startsWith(this.folder) && target.endsWith('(deleted)')) paths.push(path);
    }
    // A vacuum may remove a file meanwhile.
    return Buffer.concat(await Promise.all(paths.map((path) => readFile(path).catch(() => Buffer.of()))));
  }

  /** Pack files that are removed, but whose space a mapping still holds. */
  async removedPacksInUse(): Promise<string[]> {
    const mappings = (await readFile('/proc/self/maps', 'utf8')).split('\n');
    return mappings.filter((line) => line.includes(this.folder) && line.endsWith('.pack (deleted)'));
  }

  /** Events that tell of a failure or a lost checkpoint. */
  get mishaps(): EngineEvent[] {
    return this.events.filter(({ type }) => /Failed|Discarded/.test(type));
  }

  async packFiles(): Promise<string[]> {
    return (await readdir(this.folder))
      .filter((name) => name.endsWith('.pack'))
      .map((name) => join(this.folder, name));
  }

  eventsOf<Type extends EngineEvent['type']>(type: Type) {
    return this.events.filter((event): event is Extract<EngineEvent, { type: Type }> => event.type === type);
  }

  subject(settings: Partial<PartitionSettings> = {}, key: Partial<PartitionKey> = {}): Subject {
    const subject = new Subject(
      this,
      { shard: 0, collection: this.subjects.length + 1, part: 0, ...key },
      {
        dimension: 16,
        metric: 'euclidean',
        type: 'hnsw',
        m: 12,
        efConstruction: 48,
        quantization: 'int8',
        payloadIndexes: [],
        textFields: [],
        ranksTerms: true,
        ...settings,
      },
    );
    this.subjects.push(subject);
    return subject;
  }
}

/** One partition and its source, across restarts of the engine. */
export class Subject {
  source = new MemorySource();

  constructor(
    private readonly rig: Rig,
    readonly key: PartitionKey,
    public settings: PartitionSettings,
  ) {}

  get partition() {
    return this.rig.engine.partition(this.key, this.settings, this.source);
  }

  get isLoaded(): boolean {
    return this.partition.stats().loaded;
  }

  write(changes: readonly Change[]): Promise<void> {
    return this.partition.apply(changes, this.source.record(changes));
  }

  async index(changes: readonly Change[]): Promise<void> {
    await this.write(changes);
    await this.partition.optimize();
  }

  async search(vector: Float32Array, k: number, effort = BALANCED): Promise<Hit[]> {
    return (await this.partition.search([{ vector, k, effort, withPayload: true, withVector: true }]))[0]!;
  }

  /** Against exact search, with the number of distances that a query took. Every query must get k hits. */
  async measure(vectors: Float32Array[], effort = BALANCED, k = 10) {
    const exact = await this.partition.search(vectors.map((vector) => queryOf(vector, k, EXACT)));
    const before = this.rig.engine.stats();
    const found = await this.partition.search(vectors.map((vector) => queryOf(vector, k, effort)));
    const after = this.rig.engine.stats();
    expect(found.filter((hits) => new Set(idsOf(hits)).size !== k)).toEqual([]);
    const right = found.flatMap((hits, i) =>
      hits.filter((hit) => hit.distance <= exact[i]!.at(-1)!.distance),
    );
    return {
      recall: right.length / k / vectors.length,
      codeDistances: (after.codeDistances - before.codeDistances) / vectors.length,
      floatDistances: (after.floatDistances - before.floatDistances) / vectors.length,
    };
  }

  /** The partition holds exactly the source's points that have not expired. */
  async expectInSync(): Promise<void> {
    const hits = await this.search(new Float32Array(this.settings.dimension).fill(1), 100_000);
    const describe = ({ id, version, vector, payload }: Omit<Hit, 'score' | 'distance'>) =>
      `${id} ${version} ${vector!.join()} ${Buffer.from(payload!).toString('hex')}`;
    expect(hits.map(describe).sort()).toEqual(this.source.unexpired().map(describe).sort());
  }
}
