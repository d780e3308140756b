import { randomInt } from 'node:crypto';
import { rmSync } from 'node:fs';
import { join } from 'node:path';
import { eventually } from '../eventually';
import { GrpcClient } from '../grpc-client';
import { launch, type TestProcess } from '../process';
import type { releaseLater } from '../resources';
import { rest, type RestReply } from '../rest';
import { type Flags, toArguments } from '../server';
import type { RemoteSwitchboard } from './remote-switchboard';

export type Role = 'shard' | 'coordinator' | 'router';

export interface Surroundings {
  data: string;
  switchboard: RemoteSwitchboard;
  scope: typeof releaseLater;
  flagsOf(role: Role): Flags;
}

/** Below the ports of outgoing connections. */
const randomPort = () => randomInt(10_000, 32_000);

/** One process, started alone. Nothing restarts it but the test. */
export class Member {
  readonly folder: string;
  /** Of a router. */
  readonly client = new GrpcClient(() => `127.0.0.1:${this.ports.service}`);
  state: 'down' | 'up' | 'paused' = 'down';
  private readonly runs: TestProcess[] = [];
  private ports = { service: 0, http: 0 };
  private line = 0;

  constructor(
    readonly role: Role,
    readonly name: string,
    private readonly around: Surroundings,
    /** Its own, for its next start. */
    public flags: Flags = {},
  ) {
    this.folder = join(around.data, name);
  }

  /** What it advertises: a line of the switchboard. */
  get address(): string {
    return `127.0.0.1:${this.line}`;
  }

  get process(): TestProcess {
    return this.runs.at(-1)!;
  }

  /** The JSON lines of every run so far. */
  logs(): string {
    return this.runs.map((run) => run.stderr).join('');
  }

  /** How often the present run has logged the text. */
  logged(text: string): number {
    return this.process.stderr.split(text).length - 1;
  }

  /** Gives it an address for its next start. The old one refuses calls. */
  async readdress(): Promise<void> {
    if (this.role !== 'router') this.line = await this.around.switchboard('open', this.name);
  }

  /** Resolves once it is launched, which is before it is ready. */
  async start(nodeOptions: string[] = []): Promise<void> {
    const { role, name, around } = this;
    const service = randomPort();
    const http = service + 1;
    this.ports = { service, http };
    const own: Flags =
      role === 'router'
        ? { grpcPort: service }
        : { peerPort: service, advertise: this.address, data: this.folder };
    const flags = { name, httpPort: http, logFormat: 'json', ...own, ...around.flagsOf(role), ...this.flags };
    const preload = `--require ${JSON.stringify(join(__dirname, 'preload.js'))}`;
    const env = { SWITCHBOARD_CALLER: name, NODE_OPTIONS: [preload, ...nodeOptions].join(' ') };
    const run = launch([role, ...toArguments(flags)], { env, scope: around.scope });
    this.runs.push(run);
    this.state = 'up';

    // Until the process says that a port is its own, the port may be another program's and is not called.
    await eventually(() => run.exit !== undefined || run.stdout.includes(`listening on ${service}\n`), {
      intervalMs: 10,
    });
    if (run.exit === undefined) await this.direct(service);
    else if (/port is in use|EADDRINUSE/.test(run.stderr)) await this.start(nodeOptions);
    else throw new Error(`${name} did not start:\n${run.stderr}`);
  }

  async kill(signal: NodeJS.Signals = 'SIGKILL'): Promise<void> {
    this.state = 'down';
    await Promise.all([this.process.stop(signal), this.direct('down')]);
  }

  /** Ends it as a machine that loses power does: its sockets stay open and silent for good. */
  async vanish(): Promise<void> {
    await this.direct('vanished');
    this.state = 'down';
    await this.process.stop('SIGKILL');
    await this.readdress();
  }

  pause(): void {
    if (this.state === 'down') return;
    this.process.signal('SIGSTOP');
    this.state = 'paused';
  }

  /** Resumes it or starts it, whichever it needs. */
  async revive(): Promise<void> {
    if (this.state === 'down') await this.start();
    else this.process.signal('SIGCONT');
    this.state = 'up';
  }

  async wipe(): Promise<void> {
    await this.kill();
    rmSync(this.folder, { recursive: true });
  }

  probe(path: string): Promise<RestReply> {
    return rest(`127.0.0.1:${this.ports.http}`, 'GET', path);
  }

  /** The values of a metric, in the order of their labels. */
  async metric(name: string): Promise<number[]> {
    const { text } = await this.probe('/metrics');
    const lines = text.match(new RegExp(`^${name}[{ ].*$`, 'gm')) ?? [];
    return lines.sort().map((line) => Number(line.split(' ').at(-1)));
  }

  private async direct(target: number | 'down' | 'vanished'): Promise<void> {
    if (this.role !== 'router') await this.around.switchboard('direct', this.line, target);
  }
}
