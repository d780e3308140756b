import { randomInt } from 'node:crypto';
import { createServer } from 'node:net';
import { formatAddress, listen, messageOf } from '@nearcast/platform';
import { keyOf, type PartialValues } from '../config/settings';

/** Below the range from which systems number outgoing connections, so none takes a restarting child's port. */
const FIRST_PORT = 10_000;
const LAST_PORT = 32_000;
const ATTEMPTS = 1000;

/** Resolves with why the port cannot be had, if it cannot. */
async function tryPort(host: string, port: number): Promise<NodeJS.ErrnoException | undefined> {
  const server = createServer((socket) => socket.destroy());
  try {
    await listen(server, host, port);
  } catch (error) {
    return error as NodeJS.ErrnoException;
  }
  await new Promise((resolve) => server.close(resolve));
  return undefined;
}

function explain(error: NodeJS.ErrnoException, flag: string): string {
  switch (error.code) {
    case 'EADDRINUSE':
      return `the port is in use. Stop what is using it, or choose another with ${flag}`;
    case 'EACCES':
      return `this user may not use the port. Choose one above 1023 with ${flag}`;
    case 'EADDRNOTAVAIL':
    case 'ENOTFOUND':
    case 'EAI_AGAIN':
      return 'this machine has no such address. Choose another with --host';
    default:
      return messageOf(error);
  }
}

/** Fails before any data is touched, and in words that name the flag to change. */
export async function checkPorts(settings: PartialValues & { host: string }): Promise<void> {
  for (const name of ['grpcPort', 'peerPort', 'httpPort'] as const) {
    const port = settings[name];
    if (port === undefined) continue;
    const error = await tryPort(settings.host, port);
    if (!error) continue;
    throw new Error(
      `cannot listen on ${formatAddress(settings.host, port)}: ${explain(error, `--${keyOf(name)}`)}`,
    );
  }
}

/** Hands out ports that are free now, none of them twice. */
export class FreePorts {
  private readonly taken: Set<number>;

  constructor(reserved: number[]) {
    this.taken = new Set(reserved);
  }

  async next(host: string): Promise<number> {
    for (let attempt = 0; attempt < ATTEMPTS; attempt++) {
      const port = randomInt(FIRST_PORT, LAST_PORT);
      if (this.taken.has(port)) continue;
      this.taken.add(port);
      if (!(await tryPort(host, port))) return port;
    }
    throw new Error(`found no free port on ${host} between ${FIRST_PORT} and ${LAST_PORT}`);
  }
}
