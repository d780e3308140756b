import { existsSync, mkdirSync, mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { ContenderProcess } from './contender/contender-process';
import type { ContenderName, Setup } from './contender/protocol';
import { BenchError, type DataSet, messageOf } from './data/data-set';
import { type ExactAnswers, recallOf } from './data/exact-answers';
import { sweepEf, type Tuning } from './measure/ef-sweep';
import type { Memory } from './measure/memory';
import type { Timing } from './measure/statistics';
import type { Options } from './options';
import { CollectionClient } from './server/collection-client';
import { ServerProcess } from './server/server-process';

/** An index that is built, and tuned to the run's recall. */
export interface TunedContender extends Tuning {
  buildSeconds: number;
  memory: Memory | undefined;
  time: () => Promise<Timing>;
  close: () => Promise<void>;
}

/** What the suites of one run share: the data, the reference index, and every process and file to clean up. */
export class Run {
  private readonly folder: string;
  private readonly processes: { close(): Promise<void> }[] = [];
  private reference: Promise<TunedContender> | undefined;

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

  tune(name: string, answer: (ef: number) => Promise<number[][]>): Promise<Tuning> {
    console.error(`Finding the ef at which ${name} reaches a recall of ${this.options.recall}`);
    return sweepEf(name, async (ef) => this.recallOf(await answer(ef)), this.options.recall, this.options.k);
  }

  /** Built once, for whichever suite asks first. */
  hnswlib(): Promise<TunedContender> {
    return (this.reference ??= this.contender('hnswlib-node'));
  }

  startContender(name: ContenderName): ContenderProcess {
    const child = new ContenderProcess(name);
    this.processes.push(child);
    return child;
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
    console.error(`Building the index of ${name}`);
    const buildSeconds = await child.call('build', this.setupFor(name, this.data, name));
    const tuning = await this.tune(name, (ef) => child.call('answer', ef));
    return {
      ...tuning,
      buildSeconds,
      memory: await child.call('memory'),
      time: () => child.call('time', { ef: tuning.ef, seconds }),
      close: () => child.close(),
    };
  }

  /** Starts a server, and stops it after `use`. Calls with one `folder` share their data. */
  async withServer<Result>(
    [command, ...flags]: readonly ['serve' | 'cluster', ...string[]],
    use: (client: CollectionClient, server: ServerProcess) => Promise<Result>,
    folder: string = command,
    fileHandles?: number,
  ): Promise<Result> {
    const server = new ServerProcess(
      [command, ...flags, '--kernel', this.options.kernel],
      join(this.folder, folder),
      fileHandles,
    );
    this.processes.push(server);
    let client: CollectionClient | undefined;
    try {
      client = new CollectionClient((await server.ready).grpc, this.data, this.options.k);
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
