import { ClusterChild } from './cluster-child';
import { GrpcClient } from './grpc-client';
import { type Exit, launch, type TestProcess } from './process';
import { releaseScope, temporaryFolder } from './resources';
import { rest, type RestReply } from './rest';

/** Flags without their dashes, in either spelling: `{ shards: 4, trainingThreshold: 50 }`. */
export type Flags = Record<string, string | number>;

export function toArguments(flags: Flags): string[] {
  return Object.entries(flags).map(
    ([name, value]) => `--${name.replace(/[A-Z]/g, '-$&').toLowerCase()}=${value}`,
  );
}

interface Addresses {
  grpc: string;
  http: string;
}

/** `nearcast serve` or `nearcast cluster`, from the built bundle, in a temporary folder and on free ports. */
export class TestServer {
  readonly data: string;
  /** Follows the server through restarts. */
  readonly client = this.clientOf(0);
  private readonly runs: TestProcess[] = [];
  /** A restart within one test must not end a server that the whole file shares. */
  private readonly scope: ReturnType<typeof releaseScope>;
  private addresses: Addresses[] = [];

  constructor(
    private readonly command: 'serve' | 'cluster',
    private flags: Flags,
    private readonly env?: NodeJS.ProcessEnv,
    private readonly under?: string[],
  ) {
    this.data = String(flags.data ?? temporaryFolder());
    this.scope = releaseScope();
  }

  get process(): TestProcess {
    return this.runs.at(-1)!;
  }

  get routers(): Addresses[] {
    return this.addresses;
  }

  get grpcAddress(): string {
    return this.addresses[0]!.grpc;
  }

  get httpAddress(): string {
    return this.addresses[0]!.http;
  }

  clientOf(router: number): GrpcClient {
    return new GrpcClient(() => this.addresses[router]!.grpc);
  }

  rest(method: string, path: string, body?: unknown, headers?: Record<string, string>): Promise<RestReply> {
    return rest(this.httpAddress, method, path, body, headers);
  }

  /** `router-0`, `shard-2`, `coordinator-1`. */
  child(name: string): ClusterChild {
    return new ClusterChild(this.data, name, () => this.logs());
  }

  /** The JSON lines of every run so far, children included. */
  logs(): string {
    return this.runs.map((run) => run.stderr).join('');
  }

  /** Starts on the same folder, with new ports, and waits until ready. */
  async start(changes: Flags = {}): Promise<this> {
    this.flags = { ...this.flags, ...changes };
    const flags = { data: this.data, grpcPort: 0, httpPort: 0, logFormat: 'json', ...this.flags };
    const { env, scope, under } = this;
    this.runs.push(launch([this.command, ...toArguments(flags)], { env, scope, under }));
    this.addresses = (await this.process.ready()).routers;
    return this;
  }

  /** Resolves once the process and all its children have ended. */
  stop(signal?: NodeJS.Signals): Promise<Exit> {
    return this.process.stop(signal);
  }

  async restart(signal?: NodeJS.Signals, changes?: Flags): Promise<void> {
    await this.stop(signal);
    await this.start(changes);
  }
}

export function startServe(
  flags: Flags = {},
  env?: NodeJS.ProcessEnv,
  under?: string[],
): Promise<TestServer> {
  return new TestServer('serve', flags, env, under).start();
}

/** Each process costs start-up time: `{ nodes: 2, coordinators: 1 }` is enough for most tests. */
export function startCluster(flags: Flags = {}, env?: NodeJS.ProcessEnv): Promise<TestServer> {
  return new TestServer('cluster', flags, env).start();
}
