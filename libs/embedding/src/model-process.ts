import { type ChildProcess, spawn } from 'node:child_process';
import { type Answer, MODEL_PROGRAM, type Order } from './model-program';

/** The process has ended, or was ended. */
export interface Death {
  death: string;
  isTimeout?: boolean;
}

/**
 * A process rather than a thread: a crash of the native runtime then spares the database, and a stuck one can be
 * killed. It takes one order at a time, and keeps its parent alive only during one.
 */
export class ModelProcess {
  private readonly child: ChildProcess;
  private ended: Death | undefined;
  private settle: ((outcome: Answer | Death) => void) | undefined;

  constructor() {
    // The server's secrets are none of the package's business, and options such as --inspect are the parent's alone.
    const variables = Object.entries(process.env).filter(
      ([name]) => !/^(NEARCAST_|NODE_OPTIONS$)/.test(name),
    );
    this.child = spawn(process.execPath, ['--eval', MODEL_PROGRAM], {
      env: Object.fromEntries(variables),
      stdio: ['ignore', 'ignore', 'ignore', 'ipc'],
      serialization: 'advanced',
    });
    this.child.on('message', (answer: Answer) => this.settle?.(answer));
    this.child.on('error', (error) => this.end({ death: `failed: ${error.message}` }));
    this.child.on('exit', (code, signal) => this.end({ death: `ended with ${signal ?? `code ${code!}`}` }));
    this.child.unref();
    this.child.channel?.unref();
  }

  get isAlive(): boolean {
    return this.ended === undefined;
  }

  ask(order: Order, timeoutMs: number): Promise<Answer | Death> {
    if (this.ended !== undefined) return Promise.resolve(this.ended);
    return new Promise((resolve) => {
      const late = { death: `gave no answer in ${timeoutMs} ms`, isTimeout: true };
      const timer = setTimeout(() => this.end(late), timeoutMs);
      this.settle = (outcome) => {
        clearTimeout(timer);
        resolve(outcome);
      };
      // A process that could not start has no channel, and reports that as an error of its own.
      if (this.child.connected) this.child.send(order);
    });
  }

  end(death: Death = { death: 'was stopped' }): void {
    if (this.ended !== undefined) return;
    this.ended = death;
    if (this.child.pid !== undefined) this.child.kill('SIGKILL');
    this.settle?.(death);
  }
}
