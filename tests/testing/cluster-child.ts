import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { eventually } from './eventually';
import { isRunning, signalLater } from './process';

/** One process of `nearcast cluster`, found by its pid file as an operator would find it. */
export class ClusterChild {
  readonly folder: string;

  constructor(
    data: string,
    readonly name: string,
    private readonly logs: () => string,
  ) {
    this.folder = join(data, name);
  }

  get pid(): number {
    return Number(readFileSync(join(this.folder, 'pid'), 'utf8'));
  }

  /** Resolves once the process is gone. The cluster then starts it again. */
  async kill(signal: NodeJS.Signals = 'SIGKILL'): Promise<void> {
    const { pid } = this;
    process.kill(pid, signal);
    await eventually(() => !isRunning(pid), { intervalMs: 5 });
  }

  /** Kills it, and resolves once its successor is ready. The cluster must log at `info` or below. */
  async restart(signal?: NodeJS.Signals): Promise<void> {
    const returns = () => this.logs().split(`"child":"${this.name}","msg":"child is back"`).length;
    const before = returns();
    await this.kill(signal);
    await eventually(() => returns() > before);
  }

  /** Its sockets stay open and silent, and it is not restarted, until `resume` or the end of the test. */
  pause(): void {
    const { pid } = this;
    process.kill(pid, 'SIGSTOP');
    signalLater(pid, 'SIGCONT');
  }

  resume(): void {
    process.kill(this.pid, 'SIGCONT');
  }
}
