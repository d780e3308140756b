import { setImmediate as nextTurn } from 'node:timers/promises';
import { StdioServerTransport } from '@modelcontextprotocol/sdk/server/stdio.js';
import type { Nearcast } from '@nearcast/client';
import type { Owner } from './owner';
import { memoryServer } from './server';

/**
 * Serves standard input and output until the input ends or `stop` is aborted, and answers what was asked before that.
 * Rejects if the input cannot be read on, as after a line that is too long.
 */
export async function serveStdio(db: Nearcast, owner: Owner, stop: AbortSignal): Promise<void> {
  const { stdin, stdout } = process;
  const { server, running } = memoryServer(db, owner);
  let lastError: Error | undefined;
  const ended = new Promise<Error | undefined>((resolve) => {
    const end = (): void => resolve(undefined);
    stdin.once('end', end).once('close', end);
    stdout.once('error', end);
    if (stop.aborted) end();
    stop.addEventListener('abort', end);
    server.server.onerror = (error) => (lastError = error);
    server.server.onclose = () => resolve(lastError);
  });
  await server.connect(new StdioServerTransport());
  const fault = await ended;
  stdin.pause();
  // The last lines become tool calls, and the last results become lines, within one turn.
  await nextTurn();
  await Promise.all(running);
  await nextTurn();
  await server.close();
  await new Promise((flushed) => stdout.write('', flushed));
  if (fault !== undefined) throw fault;
}
