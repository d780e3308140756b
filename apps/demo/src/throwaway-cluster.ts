import { type ChildProcess, spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, rmSync } from 'node:fs';
import { createServer } from 'node:net';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { createInterface } from 'node:readline';

const COMMAND = join(__dirname, '..', '..', '..', 'bin', 'nearcast.js');
const HOST = '127.0.0.1';
/** By default a collection as small as a demo's is not worth routing. */
const POINTS_A_SHARD_FOR_CELLS = 500;

export interface Shape {
  nodes: number;
  shards: number;
  replicas: number;
}

/** `nearcast cluster` in a temporary folder, which ends with it. */
export class ThrowawayCluster {
  readonly data = mkdtempSync(join(tmpdir(), 'nearcast-demo-'));
  /** Resolves when the processes have ended, for whatever reason. */
  readonly ended: Promise<unknown>;
  /** Resolves with the origin of the HTTP port. */
  readonly ready: Promise<string>;
  private readonly child: ChildProcess;

  static async start(shape: Shape): Promise<ThrowawayCluster> {
    const { NEARCAST_GRPC_PORT: grpc = 7420, NEARCAST_HTTP_PORT: http = 7421 } = process.env;
    return new ThrowawayCluster({
      ...shape,
      'training-threshold': POINTS_A_SHARD_FOR_CELLS,
      'grpc-port': await ifFree(Number(grpc)),
      'http-port': await ifFree(Number(http)),
    });
  }

  private constructor(settings: Record<string, number>) {
    const fixed = {
      data: this.data,
      host: HOST,
      coordinators: 1,
      'log-format': 'json',
      'log-level': 'error',
    };
    const flags = Object.entries({ ...settings, ...fixed }).map(([name, value]) => `--${name}=${value}`);
    // Settings that were meant for a real server, such as the place of its backups, must not reach this one.
    const env = Object.entries(process.env).filter(([name]) => !/^NEARCAST_(?!ADMIN_KEY$)/.test(name));
    this.child = spawn(process.execPath, [COMMAND, 'cluster', ...flags], {
      env: Object.fromEntries(env),
      stdio: ['ignore', 'pipe', 'pipe'],
    });
    // Its children share this pipe, so it closes only when the last of them has ended.
    this.child.stderr!.pipe(process.stderr, { end: false });
    this.ended = once(this.child, 'close');
    this.ready = this.announcement();
    // A cluster that is stopped while it starts is awaited by nobody.
    this.ready.catch(() => undefined);
  }

  /** The data is not wanted, and an orderly stop would wait for a browser's connections. Children end with it. */
  async stop(): Promise<void> {
    this.child.kill('SIGKILL');
    await this.ended;
    rmSync(this.data, { recursive: true, force: true });
  }

  private async announcement(): Promise<string> {
    for await (const line of createInterface(this.child.stdout!))
      return `http://${(JSON.parse(line) as { http: string }).http}`;
    throw new Error('the cluster did not start');
  }
}

/** 0, which picks a free port, if this one is taken. */
function ifFree(port: number): Promise<number> {
  return new Promise((resolve) => {
    const server = createServer().on('error', () => resolve(0));
    server.listen(port, HOST, () => server.close(() => resolve(port)));
  });
}
