import { hostname } from 'node:os';
import type { ServiceDefinition } from '@nearcast/proto';
import { formatAddress, isWildcard } from '../address';
import type { Logger } from '../logger';
import { CallTally, type NetworkCalls } from '../metrics/call-tally';
import { Status, toStatusError } from '../status';
import { unreachable } from './calling-stream';
import type { ClusterCredential } from './cluster-credential';
import { Link } from './link';
import { DEFAULT_LINK_LIMITS, type LinkLimits, tickMs } from './link-protocol';
import { LinkServer } from './link-server';
import { type Api, apiOf, type Handler, type Lane, methodLabel, methodPath, type Network } from './network';
import { ServiceTable } from './service-table';

export interface DialOptions {
  logger: Logger;
  credential?: ClusterCredential;
  limits?: Partial<LinkLimits>;
}

export interface ListenOptions extends DialOptions {
  host: string;
  /** 0 picks a free port. */
  port: number;
  /** How peers reach this process, as `host` or `host:port`. By default, where it listens. */
  advertise?: string | undefined;
}

interface Route {
  link: Link;
  clients: Map<ServiceDefinition, unknown>;
}

/** Joins processes by one long-lived gRPC stream for each peer and lane. Calls on one lane start in order. */
export class GrpcNetwork implements Network {
  private readonly services = new ServiceTable();
  readonly calls: NetworkCalls = { served: this.services.calls, sent: new CallTally() };
  private readonly routes: Record<Lane, Map<string, Route>> = {
    control: new Map(),
    query: new Map(),
    bulk: new Map(),
  };
  private readonly logger: Logger;
  private readonly credential: ClusterCredential;
  private readonly limits: LinkLimits;
  private readonly ticker: NodeJS.Timeout;
  private listening: { server: LinkServer; address: string } | undefined;
  private closing: Promise<void> | undefined;

  private constructor({ logger, credential = {}, limits }: DialOptions) {
    this.logger = logger;
    this.credential = credential;
    this.limits = { ...DEFAULT_LINK_LIMITS, ...limits };
    this.ticker = setInterval(() => this.tick(), tickMs(this.limits)).unref();
  }

  static async listen({ host, port, advertise, ...options }: ListenOptions): Promise<GrpcNetwork> {
    const network = new GrpcNetwork(options);
    const server = new LinkServer(network.services, network.limits, network.credential, network.logger);
    try {
      network.listening = { server, address: advertised(host, await server.listen(host, port), advertise) };
    } catch (error) {
      await Promise.all([server.close(), network.close()]);
      throw error;
    }
    return network;
  }

  /** For a process that no peer calls. */
  static dialOnly(options: DialOptions): GrpcNetwork {
    return new GrpcNetwork(options);
  }

  get address(): string {
    return this.listening?.address ?? 'local';
  }

  serve<S extends ServiceDefinition>(service: S, implementation: Api<S>): void {
    this.services.add(service, implementation);
  }

  connect<S extends ServiceDefinition>(service: S, address: string, lane: Lane): Api<S> {
    if (address === this.address) return this.services.client(service);
    const { clients } = this.route(address, lane);
    let client = clients.get(service) as Api<S> | undefined;
    if (!client) {
      client = apiOf(service, (key) => this.remoteCall(service, key, address, lane));
      clients.set(service, client);
    }
    return client;
  }

  close(): Promise<void> {
    return (this.closing ??= this.shutDown());
  }

  private async shutDown(): Promise<void> {
    clearInterval(this.ticker);
    this.services.clear();
    for (const routes of Object.values(this.routes)) {
      for (const { link } of routes.values()) link.close();
      routes.clear();
    }
    await this.listening?.server.close();
  }

  /** Finds its link at each call, so a client stays good after an idle link has been dropped. */
  private remoteCall(service: ServiceDefinition, key: string, address: string, lane: Lane): Handler {
    const path = methodPath(service, key);
    const method = service.methods[key]!;
    const tally = this.calls.sent.of(methodLabel(path));
    const send: Handler = (request, call) => {
      try {
        if (this.closing) throw unreachable(address, 'this process is shutting down');
        return this.route(address, lane).link.call(path, method, request, call);
      } catch (error) {
        return Promise.reject(toStatusError(error));
      }
    };
    return (request, call) => {
      const startedMs = performance.now();
      const answer = send(request, call);
      // Beside the caller's own wait, so that the answer takes no further turn to reach it.
      answer.then(
        () => tally.ended(Status.OK, startedMs),
        (error: unknown) => tally.ended(toStatusError(error).code, startedMs),
      );
      return answer;
    };
  }

  private route(address: string, lane: Lane): Route {
    let route = this.routes[lane].get(address);
    if (!route) {
      route = {
        link: new Link(address, lane, this.limits, this.credential, this.logger),
        clients: new Map(),
      };
      this.routes[lane].set(address, route);
    }
    return route;
  }

  private tick(): void {
    this.listening?.server.tick();
    for (const routes of Object.values(this.routes)) {
      for (const [address, { link }] of routes) {
        link.tick();
        if (!link.idle) continue;
        link.close();
        routes.delete(address);
      }
    }
  }
}

function advertised(host: string, port: number, advertise: string | undefined): string {
  if (advertise === undefined) return formatAddress(isWildcard(host) ? hostname() : host, port);
  return /:\d+$/.test(advertise) ? advertise : `${advertise}:${port}`;
}
