import { connect, createServer, type Socket } from 'node:net';
import { listen } from '../address';

type Direction = 'up' | 'down';

/** A TCP proxy on loopback that can go silent with its sockets open, or be slow. */
export class FaultyProxy {
  address = '';
  accepted = 0;
  /** Pauses this long after each chunk that it passes on. */
  delayMs = 0;
  readonly callers = new Set<Socket>();
  readonly targets = new Set<Socket>();
  private readonly cut = new Set<Direction>();
  /** What has lost bytes stays dead, as a connection to a vanished machine does. */
  private readonly dead = new WeakSet<Socket>();
  private readonly server = createServer({ noDelay: true }, (caller) => this.join(caller));

  private constructor(private readonly port: number) {}

  static async to(address: string): Promise<FaultyProxy> {
    const proxy = new FaultyProxy(Number(address.split(':')[1]));
    proxy.address = `127.0.0.1:${await listen(proxy.server, '127.0.0.1', 0)}`;
    return proxy;
  }

  silence(directions: Direction[] = ['up', 'down']): void {
    for (const direction of directions) this.cut.add(direction);
  }

  heal(): void {
    this.cut.clear();
  }

  async close(): Promise<void> {
    for (const socket of [...this.callers, ...this.targets]) socket.destroy();
    await new Promise((resolve) => this.server.close(resolve));
  }

  private join(caller: Socket): void {
    this.accepted++;
    const target = connect({ host: '127.0.0.1', port: this.port, noDelay: true });
    this.forward(caller, target, 'up', this.callers);
    this.forward(target, caller, 'down', this.targets);
  }

  private forward(from: Socket, to: Socket, direction: Direction, open: Set<Socket>): void {
    open.add(from);
    from.on('error', () => undefined);
    from.on('close', () => {
      open.delete(from);
      if (!this.cut.has(direction) && !this.dead.has(from)) to.end();
    });
    from.on('data', (chunk) => {
      if (this.cut.has(direction)) this.dead.add(from);
      if (this.dead.has(from)) return;
      to.write(chunk);
      if (this.delayMs === 0) return;
      from.pause();
      setTimeout(() => from.resume(), this.delayMs);
    });
  }
}
