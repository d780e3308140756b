import { type ChildProcess, spawn } from 'node:child_process';
import { randomUUID } from 'node:crypto';
import { closeSync, openSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import { z } from 'zod';
import { BenchError } from '../data/data-set';

export const COMMAND = join(__dirname, '..', '..', '..', 'bin', 'nearcast.js');
const START_TIMEOUT_MS = 180_000;
const STOP_TIMEOUT_MS = 120_000;
const LOG_TAIL_LINES = 20;
/** One for the whole run, so that a node can join a cluster. */
const CLUSTER_TOKEN = randomUUID();

const readyLine = z.object({ msg: z.literal('ready'), grpc: z.string().default(''), http: z.string() });
export type Addresses = z.infer<typeof readyLine>;

export interface Conditions {
  fileHandles?: number;
  adminKey?: string;
}

/** `nearcast serve`, `cluster` or `shard`, as built, on free loopback ports. */
export class ServerProcess {
  readonly ready: Promise<Addresses>;
  /** From the start of the process until it is ready. */
  readonly startSeconds: Promise<number>;
  private readonly child: ChildProcess;
  private readonly exit: Promise<string>;
  private readonly logFile: string;

  constructor(
    args: readonly string[],
    readonly dataFolder: string,
    { fileHandles, adminKey }: Conditions = {},
  ) {
    this.logFile = `${dataFolder}.log`;
    const port = args[0] === 'shard' ? '--peer-port' : '--grpc-port';
    const flags = ['--data', dataFolder, port, '0', '--http-port', '0', '--log-format', 'json'];
    // The user's own settings would change what is measured.
    const env = Object.fromEntries(
      Object.entries(process.env).filter(([name]) => !name.startsWith('NEARCAST_')),
    );
    const log = openSync(this.logFile, 'a');
    const limit =
      fileHandles === undefined ? [] : ['sh', '-c', `ulimit -n ${fileHandles} && exec "$@"`, 'sh'];
    const [program, ...rest] = [...limit, process.execPath, COMMAND, ...args, ...flags];
    const startMs = performance.now();
    this.child = spawn(program!, rest, {
      env: { ...env, NEARCAST_CLUSTER_TOKEN: CLUSTER_TOKEN, NEARCAST_ADMIN_KEY: adminKey },
      stdio: ['ignore', 'pipe', log],
    });
    closeSync(log);
    this.exit = new Promise((resolve) => {
      this.child.on('exit', (code, signal) => resolve(signal ?? `code ${code ?? 0}`));
      this.child.on('error', (error) => resolve(error.message));
    });
    this.ready = new Promise((resolve, reject) => {
      const fail = (reason: string): void => reject(new BenchError(`nearcast ${args.join(' ')} ${reason}.`));
      setTimeout(() => fail(`was not ready after ${START_TIMEOUT_MS / 1000} s`), START_TIMEOUT_MS).unref();
      void this.exit.then((how) => fail(`ended with ${how} before it was ready`));
      createInterface(this.child.stdout!).on('line', (line) => {
        const parsed = readyLine.safeParse(parseJson(line));
        if (parsed.success) resolve(parsed.data);
      });
    });
    this.startSeconds = this.ready.then(
      () => (performance.now() - startMs) / 1000,
      () => NaN,
    );
  }

  get pid(): number {
    return this.child.pid!;
  }

  /** Of all its threads, since it started. */
  async cpuUs(): Promise<number> {
    return 1e6 * (await this.metric('process_cpu_seconds_total'));
  }

  async metric(name: string): Promise<number> {
    const response = await fetch(`http://${(await this.ready).http}/metrics`);
    const value = new RegExp(`^${name}(?:\\{.*\\})? (\\S+)$`, 'm').exec(await response.text())?.[1];
    if (!value) throw new BenchError(`The server's /metrics has no ${name}.`);
    return Number(value);
  }

  logTail(): string {
    return readFileSync(this.logFile, 'utf8').trimEnd().split('\n').slice(-LOG_TAIL_LINES).join('\n');
  }

  async close(): Promise<void> {
    this.child.kill('SIGTERM');
    const timer = setTimeout(() => this.child.kill('SIGKILL'), STOP_TIMEOUT_MS);
    await this.exit;
    clearTimeout(timer);
  }
}

function parseJson(line: string): unknown {
  try {
    return JSON.parse(line);
  } catch {
    return undefined;
  }
}
