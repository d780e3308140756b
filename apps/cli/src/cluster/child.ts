import { type ChildProcess, fork } from 'node:child_process';
import { mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import type { Logger } from '@nearcast/platform';
import { SETTING_NAMES, variableOf } from '../config/settings';
import { type ChildReport, SUPERVISED_VARIABLE } from '../process/supervised';
import type { ChildPlan } from './plan';

const FIRST_BACKOFF_MS = 100;
const LONGEST_BACKOFF_MS = 10_000;
/** Enough to finish the calls in flight and checkpoint large indexes. */
const STOP_GRACE_MS = 120_000;

/** A child's settings all come from its plan. The variables were meant for the cluster as a whole. */
function childEnvironment(): NodeJS.ProcessEnv {
  const settings = new Set([...SETTING_NAMES.map(variableOf), 'NEARCAST_CONFIG']);
  const others = Object.entries(process.env).filter(([name]) => !settings.has(name));
  return { ...Object.fromEntries(others), [SUPERVISED_VARIABLE]: '1' };
}

/** One member of a local cluster, kept running from construction until `close`. */
export class Child {
  private readonly pidFile: string;
  private process: ChildProcess | undefined;
  private restart: NodeJS.Timeout | undefined;
  private backoffMs = FIRST_BACKOFF_MS;
  private isReady = false;
  private hasBeenReady = false;
  private startFailure: Error | undefined;
  private closing = false;

  /** @param program The script that takes the plan's arguments. */
  constructor(
    private readonly program: string,
    private readonly plan: ChildPlan,
    private readonly logger: Logger,
  ) {
    mkdirSync(plan.folder, { recursive: true });
    this.pidFile = path.join(plan.folder, 'pid');
    this.spawn();
  }

  /** Throws if the child gave up before it had ever been ready, since starting it again would not help. */
  ready(): boolean {
    if (this.startFailure) throw this.startFailure;
    return this.isReady;
  }

  async close(): Promise<void> {
    this.closing = true;
    clearTimeout(this.restart);
    const child = this.process;
    if (child) {
      const timer = setTimeout(() => child.kill('SIGKILL'), STOP_GRACE_MS);
      const closed = new Promise((resolve) => child.once('close', resolve));
      child.kill('SIGTERM');
      // A paused process would not see the signal.
      child.kill('SIGCONT');
      await closed;
      clearTimeout(timer);
    }
    rmSync(this.pidFile, { force: true });
  }

  private spawn(): void {
    const child = fork(this.program, this.plan.args, {
      env: { ...childEnvironment(), ...this.plan.env },
      stdio: ['ignore', 'inherit', 'inherit', 'ipc'],
    });
    this.process = child;
    let problem: string | undefined;
    child.on('error', (error) => (problem ??= error.message));
    child.on('message', (report: ChildReport) => {
      if (report.type === 'failed') problem = report.problem;
      else this.onReady();
    });
    child.once('close', (code, signal) => this.onExit(code, signal, problem));
    if (child.pid !== undefined) this.writePid(child.pid);
  }

  /** Renamed into place, so that a reader never finds it empty. */
  private writePid(pid: number): void {
    try {
      mkdirSync(this.plan.folder, { recursive: true });
      writeFileSync(`${this.pidFile}.new`, `${pid}\n`);
      renameSync(`${this.pidFile}.new`, this.pidFile);
    } catch (err) {
      this.logger.warn({ err, child: this.plan.name }, 'cannot write the pid file');
    }
  }

  private onReady(): void {
    if (this.hasBeenReady) this.logger.info({ child: this.plan.name }, 'child is back');
    this.isReady = this.hasBeenReady = true;
    this.backoffMs = FIRST_BACKOFF_MS;
  }

  private onExit(code: number | null, signal: NodeJS.Signals | null, problem: string | undefined): void {
    const { name } = this.plan;
    this.process = undefined;
    this.isReady = false;
    if (this.closing) {
      // A child that has not yet loaded dies of the SIGTERM, and one that never started has nothing to add.
      if (code !== 0 && this.hasBeenReady && signal !== 'SIGTERM') {
        this.logger.warn({ child: name, code, signal, problem }, 'child did not stop cleanly');
      }
    } else if (!this.hasBeenReady && code !== null && code !== 0) {
      this.startFailure = new Error(`${name}: ${problem ?? `exited with code ${code} while starting`}`);
    } else {
      this.logger.warn({ child: name, code, signal, problem, delayMs: this.backoffMs }, 'restarting a child');
      this.restart = setTimeout(() => this.spawn(), this.backoffMs);
      this.backoffMs = Math.min(2 * this.backoffMs, LONGEST_BACKOFF_MS);
    }
  }
}
