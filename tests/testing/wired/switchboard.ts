import { EventEmitter, once } from 'node:events';
import { type AddressInfo, connect, createServer, type Socket } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';

/**
 * `cut` resets connections. `silent` keeps them open and holds back bytes and closes alike, which arrive late if
 * the link heals. The third kind pauses before each chunk.
 */
export type Fault = 'cut' | 'silent' | { delayMs?: number; bytesPerSecond?: number };

/** One advertised address. */
interface Line {
  owner: string;
  /** Where the owner listens. Nobody does while it is down, and a `vanished` one does not even refuse. */
  target: number | 'down' | 'vanished';
}

interface Connection {
  caller: string;
  line: Line;
  sockets: Socket[];
}

/** The TCP proxies of one cluster. A fault applies to the bytes that go from one process to another. */
export class Switchboard {
  private readonly lines = new Map<number, Line>();
  private readonly connections = new Set<Connection>();
  private readonly faults = new Map<string, Fault>();
  private readonly bytes = new Map<string, number>();
  private readonly changes = new EventEmitter().setMaxListeners(0);

  /** Resolves with the port of a new line. */
  async open(owner: string): Promise<number> {
    const line: Line = { owner, target: 'down' };
    const server = createServer({ noDelay: true }, (socket) => this.accept(socket, line));
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const { port } = server.address() as AddressInfo;
    this.lines.set(port, line);
    return port;
  }

  direct(port: number, target: Line['target']): void {
    this.lines.get(port)!.target = target;
  }

  impair(directions: [from: string, to: string][], fault: Fault): void {
    for (const [from, to] of directions) this.faults.set(`${from}>${to}`, fault);
    for (const { caller, line, sockets } of this.connections) {
      if (this.isCut(caller, line.owner)) for (const socket of sockets) socket.resetAndDestroy();
    }
    this.changes.emit('change');
  }

  heal(): void {
    this.faults.clear();
    this.changes.emit('change');
  }

  bytesPassed(from: string, to: string): number {
    return this.bytes.get(`${from}>${to}`) ?? 0;
  }

  private isCut(a: string, b: string): boolean {
    return this.faults.get(`${a}>${b}`) === 'cut' || this.faults.get(`${b}>${a}`) === 'cut';
  }

  private accept(socket: Socket, line: Line): void {
    socket.on('error', () => undefined);
    socket.once('data', (first) => {
      const end = first.indexOf('\n');
      socket.pause().unshift(first.subarray(end + 1));
      void this.join(socket, first.toString('utf8', 0, end), line);
    });
  }

  private async join(socket: Socket, caller: string, line: Line): Promise<void> {
    await this.audible(`${caller}>${line.owner}`, line);
    if (typeof line.target !== 'number' || this.isCut(caller, line.owner)) {
      socket.resetAndDestroy();
      return;
    }
    const callee = connect({ host: '127.0.0.1', port: line.target, noDelay: true });
    callee.on('error', () => undefined);
    const connection = { caller, line, sockets: [socket, callee] };
    this.connections.add(connection);
    await Promise.all([
      this.pump(socket, callee, `${caller}>${line.owner}`, line),
      this.pump(callee, socket, `${line.owner}>${caller}`, line),
    ]);
    this.connections.delete(connection);
  }

  private async pump(from: Socket, to: Socket, direction: string, line: Line): Promise<void> {
    try {
      for await (const chunk of from as AsyncIterable<Buffer>) {
        const fault = this.faults.get(direction);
        if (typeof fault === 'object')
          await sleep((fault.delayMs ?? 0) + (1000 * chunk.length) / (fault.bytesPerSecond ?? Infinity));
        await this.audible(direction, line);
        await new Promise((resolve) => to.write(chunk, resolve));
        this.bytes.set(direction, (this.bytes.get(direction) ?? 0) + chunk.length);
      }
    } catch {
      // A reset is passed on as a close is.
    }
    await this.audible(direction, line);
    to.destroy();
  }

  private async audible(direction: string, line: Line): Promise<void> {
    while (line.target === 'vanished' || this.faults.get(direction) === 'silent')
      await once(this.changes, 'change');
  }
}
