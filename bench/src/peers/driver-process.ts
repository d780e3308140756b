import { type ChildProcessByStdio, spawn } from 'node:child_process';
import { closeSync, mkdtempSync, openSync, readFileSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { createInterface } from 'node:readline';
import type { Readable, Writable } from 'node:stream';
import type { Reply } from '../contender/protocol';
import { BenchError, type DataSet } from '../data/data-set';
import { DRIVERS } from './environment';

const STOP_TIMEOUT_MS = 30_000;
const LOG_TAIL_LINES = 8;
/** On disk, unlike /tmp on many systems, and open to the user that a server may have to run as. */
const SCRATCH = '/var/tmp/nearcast-peer-';
const ENVIRONMENT = {
  ANONYMIZED_TELEMETRY: 'False',
  DO_NOT_TRACK: '1',
  HF_HUB_OFFLINE: '1',
  QDRANT__TELEMETRY_DISABLED: 'true',
  VELESDB_NO_UPDATE_CHECK: '1',
  OTEL_SDK_DISABLED: 'true',
  no_proxy: '127.0.0.1',
  OPENBLAS_NUM_THREADS: '1',
  PYTHONDONTWRITEBYTECODE: '1',
};

export interface Setting {
  variant: string;
  ef: number;
}

/** The CPU time is the driver's own. */
export interface Measured {
  latenciesMs: number[];
  queries: number;
  wallMs: number;
  cpuUs: number;
}

/** The methods of `Session` in bench/peers/driver.py. */
export interface DriverCalls {
  open(setup: {
    pointsFile: string;
    queriesFile: string;
    dimension: number;
    metric: DataSet['metric'];
    k: number;
    m: number;
    efConstruction: number;
    folder: string;
    isBuilt: boolean;
  }): { buildSeconds: number | null; variants: string[] };
  answer(setting: Setting & { batch: boolean }): number[][];
  passes(setting: Setting & { batch: boolean; seconds: number }): Measured | null;
  traffic(setting: Setting & { inFlight: number; first: number; seconds: number }): Measured;
}

/** A peer in a Python process, which leads a process group so that its server ends with it. */
export class DriverProcess {
  private readonly child: ChildProcessByStdio<Writable, Readable, null>;
  private readonly replies: AsyncIterator<string, undefined>;
  private readonly exit: Promise<string>;
  private readonly scratch = mkdtempSync(SCRATCH);
  private readonly limit: NodeJS.Timeout;
  private lateness: string | undefined;
  private closing: Promise<void> | undefined;

  constructor(python: string, module: string, limitSeconds: number, env: NodeJS.ProcessEnv = {}) {
    const log = openSync(join(this.scratch, 'log'), 'a');
    this.child = spawn(python, [join(DRIVERS, 'driver.py'), module], {
      cwd: this.scratch,
      env: { ...process.env, ...ENVIRONMENT, TMPDIR: this.scratch, ...env },
      stdio: ['pipe', 'pipe', log],
      detached: true,
    }) as typeof this.child;
    closeSync(log);
    // A call learns of the end from `exit`.
    this.child.stdin.on('error', () => undefined);
    this.replies = createInterface(this.child.stdout)[Symbol.asyncIterator]();
    this.exit = new Promise((resolve) => {
      this.child.on('exit', (code, signal) =>
        resolve(`its process ended with ${signal ?? `code ${code ?? 0}`}`),
      );
      this.child.on('error', (error) => resolve(error.message));
    });
    this.limit = setTimeout(() => {
      this.lateness = `it passed its time limit of ${limitSeconds} s`;
      this.kill();
    }, 1000 * limitSeconds);
  }

  get pid(): number {
    return this.child.pid!;
  }

  async call<Call extends keyof DriverCalls>(
    call: Call,
    argument: Parameters<DriverCalls[Call]>[0],
  ): Promise<ReturnType<DriverCalls[Call]>> {
    this.child.stdin.write(`${JSON.stringify({ call, argument })}\n`);
    const line = await Promise.race([this.replies.next(), this.exit.then(() => undefined)]);
    const reply = line?.value
      ? (JSON.parse(line.value) as Reply)
      : { error: this.lateness ?? (await this.exit) };
    if ('error' in reply) throw new BenchError(reply.error);
    return reply.result as ReturnType<DriverCalls[Call]>;
  }

  logTail(): string {
    return readFileSync(join(this.scratch, 'log'), 'utf8')
      .trimEnd()
      .split('\n')
      .slice(-LOG_TAIL_LINES)
      .join('\n');
  }

  /** Resolves once the driver has stopped its server, or else was killed. */
  close(): Promise<void> {
    return (this.closing ??= this.stop());
  }

  private async stop(): Promise<void> {
    clearTimeout(this.limit);
    const timer = setTimeout(() => this.kill(), STOP_TIMEOUT_MS);
    this.child.kill('SIGTERM');
    await this.exit;
    clearTimeout(timer);
    this.kill();
    rmSync(this.scratch, { recursive: true, force: true, maxRetries: 5 });
  }

  private kill(): void {
    try {
      if (this.child.pid) process.kill(-this.child.pid, 'SIGKILL');
    } catch {
      // The whole group has ended.
    }
  }
}
