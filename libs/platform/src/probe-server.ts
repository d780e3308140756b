import { createServer } from 'node:http';
import type { Registry } from 'prom-client';
import { formatAddress, listen } from './address';
import { messageOf } from './status';

export interface ProbeOptions {
  host: string;
  port: number;
  metrics: Registry;
  ready(): boolean;
}

export interface ProbeServer {
  address: string;
  close(): Promise<void>;
}

interface Answer {
  status: number;
  body: string;
  type?: string;
}

async function answer(url: string, options: ProbeOptions): Promise<Answer> {
  switch (url.split('?')[0]) {
    case '/healthz':
      return { status: 200, body: 'ok\n' };
    case '/readyz':
      return options.ready() ? { status: 200, body: 'ok\n' } : { status: 503, body: 'not ready\n' };
    case '/metrics':
      return { status: 200, body: await options.metrics.metrics(), type: options.metrics.contentType };
    default:
      return {
        status: 404,
        body: 'This port serves /healthz, /readyz and /metrics. The API is on a router.\n',
      };
  }
}

/** The HTTP port of a process that has no router. It needs no service, so it can listen before one starts. */
export async function startProbeServer(options: ProbeOptions): Promise<ProbeServer> {
  const server = createServer((request, response) => {
    void answer(request.url ?? '', options)
      .catch((error: unknown): Answer => ({ status: 500, body: `${messageOf(error)}\n` }))
      .then(({ status, body, type = 'text/plain; charset=utf-8' }) => {
        response.writeHead(status, { 'content-type': type }).end(body);
      });
  });
  return {
    address: formatAddress(options.host, await listen(server, options.host, options.port)),
    close: () =>
      new Promise((resolve) => {
        server.close(() => resolve());
        server.closeAllConnections();
      }),
  };
}
