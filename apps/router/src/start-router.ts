import 'reflect-metadata';
import type { AddressInfo } from 'node:net';
import type { Nearcast } from '@nearcast/client';
import { messageOf, type RunningService, type Runtime } from '@nearcast/platform';
import { NestFactory } from '@nestjs/core';
import type { NestFastifyApplication } from '@nestjs/platform-fastify';
import { Authenticator } from './access/authenticator';
import { BrowserPolicy } from './access/browser-policy';
import { ANONYMOUS } from './access/caller';
import { Guard } from './access/guard';
import { Admission } from './admission/admission';
import { CallGate } from './calls/call-gate';
import { Entrance } from './calls/entrance';
import { InProcessCalls, type InProcessOptions } from './calls/in-process-calls';
import { addDashboard } from './dashboard/dashboard-routes';
import { Directory } from './directory/directory';
import { ShardCatalogs } from './directory/shard-catalogs';
import { ErrorFilter } from './error-filter';
import { PublicGrpcServer } from './grpc/public-grpc-server';
import { addMcp } from './mcp/mcp-routes';
import { Readiness } from './operations/readiness';
import type { RouterOptions } from './options';
import { createHttpAdapter } from './rest/http-adapter';
import { HttpConnections } from './rest/http-connections';
import { addHttpEntrance } from './rest/http-entrance';
import { RestRoutes } from './rest/rest-routes';
import { RouterModule } from './router.module';

export interface RunningRouter extends RunningService {
  /** As `host:port`. */
  grpcAddress: string;
  /** As `host:port`. */
  httpAddress: string;
  /** A client for the program that runs the router, which may do everything. */
  ownClient(options: InProcessOptions): Nearcast;
}

/** How long calls in flight get to finish before their connections are cut. */
const CLOSE_GRACE_MS = 8_000;

/** Resolves once both ports listen, without waiting for a coordinator. */
export async function startRouter(options: RouterOptions, runtime: Runtime): Promise<RunningRouter> {
  const http = createHttpAdapter(options.tls);
  const app = await NestFactory.create<NestFastifyApplication>(RouterModule.of(options, runtime), http, {
    logger: false,
    abortOnError: false,
    bodyParser: false,
  });
  const directory = app.get(Directory);
  const readiness = app.get(Readiness);
  const shardCatalogs = app.get(ShardCatalogs);
  const authenticator = app.get(Authenticator);
  const entrance = app.get(Entrance);
  const admission = app.get(Admission);
  const gate = app.get(CallGate);
  const guard = app.get(Guard);
  const inProcess = app.get(InProcessCalls);
  const address = (port: number): string =>
    options.host.includes(':') ? `[${options.host}]:${port}` : `${options.host}:${port}`;

  const grpc = new PublicGrpcServer(address(options.grpcPort), {
    admission,
    entrance,
    gate,
    guard,
    readiness,
    tls: options.tls,
  });
  app.useGlobalFilters(new ErrorFilter());
  app.connectMicroservice({ strategy: grpc }, { inheritAppConfig: true });
  addHttpEntrance(http.getInstance(), entrance, new BrowserPolicy(options));
  addDashboard(http.getInstance());
  addMcp(http.getInstance(), { admission, gate, inProcess, readiness });
  new RestRoutes(admission, gate, readiness).addTo(http.getInstance(), (method) => grpc.handlerOf(method));
  inProcess.serve((method) => grpc.handlerOf(method));

  const connections = new HttpConnections(app.getHttpServer());
  const shutDown = async (): Promise<void> => {
    readiness.beginClosing();
    const cut = setTimeout(() => {
      grpc.abort();
      connections.cut();
    }, CLOSE_GRACE_MS);
    try {
      await Promise.all([grpc.close(), connections.drainUntil(app.close())]);
    } finally {
      clearTimeout(cut);
      authenticator.close();
      admission.close();
      await Promise.all([directory.close(), shardCatalogs.close()]);
    }
  };

  try {
    await authenticator.start();
    if (options.listens === false) await app.init();
    else {
      await app.startAllMicroservices().catch(cannotListen('gRPC', address(options.grpcPort)));
      await app.listen(options.httpPort, options.host).catch(cannotListen('HTTP', address(options.httpPort)));
    }
  } catch (error) {
    await shutDown();
    throw error;
  }
  directory.start();
  shardCatalogs.start();

  let closed: Promise<void> | undefined;
  return {
    grpcAddress: address(grpc.port),
    httpAddress: address((app.getHttpServer().address() as AddressInfo | null)?.port ?? 0),
    ownClient: (clientOptions) => inProcess.clientOf(ANONYMOUS, clientOptions),
    ready: () => directory.ready && !readiness.closing,
    close: () => (closed ??= shutDown()),
  };
}

function cannotListen(protocol: string, address: string): (cause: unknown) => never {
  return (cause) => {
    const problem = messageOf(cause).includes('EADDRINUSE')
      ? `the port is in use (EADDRINUSE); stop what holds it, or pass another --${protocol.toLowerCase()}-port`
      : messageOf(cause);
    throw new Error(`cannot serve ${protocol} on ${address}: ${problem}`, { cause });
  };
}
