import { existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ContenderProcess } from './contender/contender-process';
import { indexDigest, IndexFolder } from './contender/index-folder';
import { type ContenderName, GRAPH, type Setup } from './contender/protocol';
import { BenchError, type DataSet, messageOf } from './data/data-set';
import { type ExactAnswers, recallOf } from './data/exact-answers';
import { sweepEf, type Tuning } from './measure/ef-sweep';
import type { Memory } from './measure/memory';
import type { Timing } from './measure/statistics';
import type { Options } from './options';
import { CollectionClient } from './server/collection-client';
import { type Conditions, ServerProcess } from './server/server-process';

/** An index that is built, and tuned to the run's recall. */
export interface TunedContender extends Tuning {
  /** NaN for an index that an earlier run built. */
  buildSeconds: number;
  memory: Memory | undefined;
  time: () => Promise<Timing>;
  close: () => Promise<void>;
  process: () => ContenderProcess;
}

const startReference = (run: Run): Promise<TunedContender> => run.contender('hnswlib-node');

/** What the suites of one run share: the data, the reference index, and every process and file to clean up. */
export class Run {
  private readonly folder: string;
  private readonly processes: { close(): Promise<void> }[] = [];
  private readonly made = new Map<unknown, unknown>();

  constructor(
    readonly options: Options,
    readonly data: DataSet,
    private readonly exact: ExactAnswers,
  ) {
    // Not the system's temporary folder, which is often in memory, where a sync costs nothing.
    mkdirSync(options.cache, { recursive: true });
    this.folder = mkdtempSync(join(options.cache, 'run-'));
  }

  recallOf(found: number[][]): number {
    return recallOf(this.data, this.exact, found);
  }

  tune(name: string, answer: (ef: number) => Promise<number[][]>, maxEf?: number): Promise<Tuning> {
    console.error(`Finding the ef at which ${name} reaches a recall of ${this.options.recall}`);
    return sweepEf(
      name,
      async (ef) => this.recallOf(await answer(ef)),
      this.options.recall,
      this.options.k,
      maxEf,
    );
  }

  /** Built once, for whichever suite asks first. */
  hnswlib(): Promise<TunedContender> {
    return this.once(startReference);
  }

  startContender(name: ContenderName): ContenderProcess {
    return this.own(new ContenderProcess(name));
  }

  /** It is closed with the run, at the latest. */
  own<Child extends { close(): Promise<void> }>(child: Child): Child {
    this.processes.push(child);
    return child;
  }

  /** What `make` gives for this run. It is called once, for whichever suite asks first. */
  once<Result>(make: (run: Run) => Result): Result {
    if (!this.made.has(make)) this.made.set(make, make(this));
    return this.made.get(make) as Result;
  }

  /** Where a peer's index goes. With `--keep-indexes` it outlives the run, under a name that `settings` are part of. */
  indexFolder(name: string, settings: unknown): IndexFolder {
    const { keepIndexes, cache } = this.options;
    if (!keepIndexes) return new IndexFolder(join(this.folder, `${name}-index`));
    return new IndexFolder(join(cache, 'indexes', `${name}-${indexDigest(this.data, settings)}`));
  }

  setupFor(name: ContenderName, { metric, base, queries }: DataSet, dataFolder: string): Setup {
    const { k, kernel } = this.options;
    const folder = join(this.folder, dataFolder);
    const pointsFile = join(folder, 'points.f32');
    mkdirSync(folder, { recursive: true });
    // Flushed now, so that the disk is idle during the build.
    writeFileSync(pointsFile, base.values, { flush: true });
    const { dimension, count: pointCount } = base;
    return { name, metric, dimension, pointsFile, pointCount, queries: queries.values, k, kernel, folder };
  }

  hasData(folder: string): boolean {
    return existsSync(join(this.folder, folder));
  }

  removeData(folder: string): void {
    rmSync(join(this.folder, folder), { recursive: true });
  }

  async contender(name: ContenderName): Promise<TunedContender> {
    const { seconds } = this.options;
    const child = this.startContender(name);
    const setup = this.setupFor(name, this.data, name);
    const kept =
      name === 'hnswlib-node' && this.options.keepIndexes ? this.indexFolder(name, GRAPH) : undefined;
    if (kept) setup.folder = kept.path;
    let buildSeconds = NaN;
    if (kept?.isBuilt) await child.call('load', setup);
    else {
      console.error(`Building the index of ${name}`);
      buildSeconds = await child.call('build', setup);
      if (kept) await child.call('save');
      kept?.markBuilt();
    }
    const tuning = await this.tune(name, (ef) => child.call('answer', ef));
    return {
      ...tuning,
      buildSeconds,
      memory: await child.call('memory'),
      time: () => child.call('time', { ef: tuning.ef, seconds }),
      close: () => child.close(),
      process: () => child,
    };
  }

  /** Starts a server, and stops it after `use`. Calls with one `folder` share their data. */
  async withServer<Result>(
    [command, ...flags]: readonly ['serve' | 'cluster', ...string[]],
    use: (client: CollectionClient, server: ServerProcess) => Promise<Result>,
    folder: string = command,
    conditions: Conditions = {},
  ): Promise<Result> {
    const server = new ServerProcess(
      [command, ...flags, '--kernel', this.options.kernel],
      join(this.folder, folder),
      conditions,
    );
    this.processes.push(server);
    let client: CollectionClient | undefined;
    try {
      client = new CollectionClient(
        (await server.ready).grpc,
        this.data,
        this.options.k,
        conditions.adminKey,
      );
      return await use(client, server);
    } catch (error) {
      throw new BenchError(`${messageOf(error)}\nThe end of the server's log:\n${server.logTail()}`);
    } finally {
      client?.close();
      await server.close();
    }
  }

  /** Starts one more shard node for a running cluster. It ends with the run, or when it is closed. */
  async addNode(name: string, coordinators: readonly { address: string }[]): Promise<ServerProcess> {
    const peers = coordinators.map(({ address }) => address).join();
    const args = ['shard', '--name', name, '--join', peers, '--kernel', this.options.kernel];
    const node = new ServerProcess(args, join(this.folder, name));
    this.processes.push(node);
    await node.ready;
    return node;
  }

  async close(): Promise<void> {
    await Promise.all(this.processes.map((child) => child.close()));
    rmSync(this.folder, { recursive: true, force: true, maxRetries: 5 });
  }
}
