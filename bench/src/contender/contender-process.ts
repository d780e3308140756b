import { type ChildProcess, fork } from 'node:child_process';
import { once } from 'node:events';
import { join } from 'node:path';
import { BenchError } from '../data/data-set';
import type { Calls, ContenderName, Reply, Request } from './protocol';

/** A contender in a process of its own, so that its memory and CPU time are its own too. */
export class ContenderProcess {
  private readonly child: ChildProcess;
  private readonly exit: Promise<string>;

  constructor(private readonly name: ContenderName) {
    this.child = fork(join(__dirname, 'child.ts'), {
      execArgv: [...process.execArgv, '--expose-gc'],
      serialization: 'advanced',
      stdio: ['ignore', 2, 2, 'ipc'],
    });
    this.exit = new Promise((resolve) => {
      this.child.on('exit', (code, signal) =>
        resolve(`its process ended with ${signal ?? `code ${code ?? 0}`}`),
      );
      this.child.on('error', (error) => resolve(error.message));
    });
  }

  get pid(): number {
    return this.child.pid!;
  }

  async call<Call extends keyof Calls>(
    call: Call,
    ...[argument]: Parameters<Calls[Call]>
  ): Promise<Awaited<ReturnType<Calls[Call]>>> {
    this.child.send({ call, argument } satisfies Request);
    const reply = await Promise.race([
      once(this.child, 'message').then(([message]) => message as Reply),
      this.exit.then((error) => ({ error })),
    ]);
    if ('error' in reply) throw new BenchError(`${this.name} failed: ${reply.error}`);
    return reply.result as Awaited<ReturnType<Calls[Call]>>;
  }

  /** It holds nothing worth saving. */
  async close(): Promise<void> {
    this.child.kill('SIGKILL');
    await this.exit;
  }
}
