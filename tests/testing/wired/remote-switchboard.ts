import { fork } from 'node:child_process';
import { EventEmitter, once } from 'node:events';
import { join } from 'node:path';
import { ROOT } from '../process';
import { releaseLater } from '../resources';
import type { Switchboard } from './switchboard';

export type RemoteSwitchboard = <Method extends keyof Switchboard>(
  method: Method,
  ...args: Parameters<Switchboard[Method]>
) => Promise<Awaited<ReturnType<Switchboard[Method]>>>;

/** It has a process of its own, or a test that computes for a second would silence every link and cause elections. */
export function startSwitchboard(): RemoteSwitchboard {
  const child = fork(join(__dirname, 'switchboard-main.ts'), { cwd: ROOT, execArgv: ['--import', 'tsx'] });
  const replies = new EventEmitter().setMaxListeners(0);
  const ended = new AbortController();
  child.on('message', ({ id, result }: any) => replies.emit(id, result));
  child.on('error', (error) => ended.abort(error));
  child.on('exit', () => ended.abort(new Error('the switchboard has ended')));
  releaseLater({ release: () => void child.kill('SIGKILL') });

  let calls = 0;
  return async (method, ...args) => {
    const id = String(calls++);
    child.send({ id, method, args });
    return (await once(replies, id, { signal: ended.signal }))[0];
  };
}
