import { join } from 'node:path';
import { type CoordinatorOptions, startCoordinator } from '@nearcast/coordinator';
import {
  type Call,
  LocalNetwork,
  type Network,
  type RunningService,
  silentLogger,
  Status,
  StatusError,
} from '@nearcast/platform';
import { startRouter } from '@nearcast/router';
import { startShardNode } from '@nearcast/shard';
import { Registry } from 'prom-client';
import { eventually, GrpcClient, releaseLater, temporaryFolder } from '../testing';

export const COORDINATOR = 'coordinator';
const HOUR_MS = 3_600_000;

/** One call between two members. */
export interface Tapped {
  from: string;
  to: string;
  method: string;
  request: any;
  /** Makes this call, or another of the same service. */
  send: (request?: any, method?: string) => Promise<any>;
}

export function unreachable(): Promise<never> {
  return Promise.reject(new StatusError(Status.UNAVAILABLE, 'the link is cut'));
}

/**
 * A coordinator, two nodes and a router in the test's own process. Every call between them passes through `tap`,
 * so a test can act at an exact point of a protocol.
 */
export class TappedCluster {
  readonly nodes = ['node-0', 'node-1'];
  readonly backups: string;
  readonly client = new GrpcClient(() => this.grpcAddress);
  tap: ((call: Tapped) => Promise<unknown>) | undefined;
  private readonly folder = temporaryFolder();
  private readonly networks = new Map<string, LocalNetwork>();
  private readonly services = new Map<string, RunningService>();
  private grpcAddress = '';

  private constructor(private options: Partial<CoordinatorOptions>) {
    this.backups = join(this.folder, 'backups');
    releaseLater({
      release: async () => {
        for (const name of ['router', COORDINATOR, ...this.nodes]) await this.stop(name);
      },
    });
  }

  static async start(options: Partial<CoordinatorOptions>) {
    const cluster = new TappedCluster(options);
    for (const name of [COORDINATOR, ...cluster.nodes, 'router']) await cluster.start(name);
    await eventually(() => [...cluster.services.values()].every((service) => service.ready()));
    return cluster;
  }

  /** The member is cut off before it is told to stop, so that its peers see a crash. */
  async restart(name: string, changes: Partial<CoordinatorOptions> = {}) {
    await this.stop(name);
    this.options = { ...this.options, ...changes };
    await this.start(name);
  }

  private async stop(name: string) {
    this.networks.delete(name);
    await this.services.get(name)?.close();
    this.services.delete(name);
  }

  private async start(name: string) {
    const runtime = { network: this.networkOf(name), metrics: new Registry(), logger: silentLogger() };
    const member = { name, data: join(this.folder, name), join: [COORDINATOR] };
    if (name === 'router') {
      const router = await startRouter(
        { host: '127.0.0.1', grpcPort: 0, httpPort: 0, join: member.join },
        runtime,
      );
      this.grpcAddress = router.grpcAddress;
      this.services.set(name, router);
    } else if (name === COORDINATOR) {
      const options = {
        ...member,
        nodes: this.nodes.length,
        shards: 1,
        replicas: 1,
        trainingThreshold: 100_000,
        backups: this.backups,
        backupKeep: 7,
        deadNodeAfterMs: HOUR_MS,
        rebalanceEveryMs: HOUR_MS,
        rebalanceBytesPerSecond: 2 ** 26,
        splitBytes: 2 ** 36,
        splitQueriesPerSecond: 1e6,
        ...this.options,
      };
      this.services.set(name, await startCoordinator(options, runtime));
    } else {
      const options = { ...member, memoryBudgetBytes: 2 ** 28, backend: 'native' as const, threads: 1 };
      this.services.set(name, await startShardNode(options, runtime));
    }
  }

  private networkOf(from: string): Network {
    const own = new LocalNetwork(from);
    this.networks.set(from, own);
    const connect: Network['connect'] = (service, to, lane): any => {
      const handlerOf = (method: string) => (request: unknown, call: Call) => {
        const send = async (sent = request, as = method) => {
          const peer = this.networks.get(to);
          if (peer === undefined || this.networks.get(from) !== own) return unreachable();
          const response = await (peer.connect(service, to, lane) as any)[as](sent, call);
          return this.networks.get(to) === peer ? response : unreachable();
        };
        return this.tap ? call.race(this.tap({ from, to, method, request, send })) : send();
      };
      return Object.fromEntries(Object.keys(service.methods).map((method) => [method, handlerOf(method)]));
    };
    return { address: from, connect, serve: own.serve.bind(own), close: () => own.close() };
  }
}
