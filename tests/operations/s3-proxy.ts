import { createServer, type IncomingMessage, request, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { buffer } from 'node:stream/consumers';
import { releaseLater } from '../testing';

/** One request, which a test passes on, answers itself or leaves hanging. */
export class Exchange {
  /** The method, the path and the query. */
  readonly line: string;

  constructor(
    readonly incoming: IncomingMessage,
    readonly response: ServerResponse,
    private readonly body: Buffer,
    private readonly target: string,
  ) {
    this.line = `${incoming.method} ${incoming.url}`;
  }

  /** Sends the request to the server, and keeps the answer from the client. */
  async ask(moreQuery = '') {
    const { method, url, headers } = this.incoming;
    const answer = await new Promise<IncomingMessage>((resolve, reject) => {
      const options = { method, headers, agent: false };
      request(`${this.target}${url}${moreQuery}`, options, resolve).on('error', reject).end(this.body);
    });
    return { status: answer.statusCode!, headers: answer.headers, body: await buffer(answer) };
  }

  async pass(moreQuery = '') {
    const { status, headers, body } = await this.ask(moreQuery);
    this.response.writeHead(status, headers).end(body);
  }

  refuse(status: number, code: string) {
    this.response.writeHead(status).end(`<Error><Code>${code}</Code><Message>refused</Message></Error>`);
  }
}

export interface Fault {
  on: RegExp;
  times?: number;
  act: (exchange: Exchange) => unknown;
}

/** Stands between a client and an S3 server. Each fault takes the requests that it matches, `times` of them. */
export async function faultyS3(target: string, faults: Fault[]) {
  const lines: string[] = [];
  const serve = async (incoming: IncomingMessage, response: ServerResponse) => {
    const exchange = new Exchange(incoming, response, await buffer(incoming), target);
    lines.push(exchange.line);
    const fault = faults.find(({ on, times }) => times !== 0 && on.test(exchange.line));
    if (fault?.times) fault.times--;
    await (fault ? fault.act(exchange) : exchange.pass());
  };
  const server = createServer((incoming, response) => {
    serve(incoming, response).catch(() => response.destroy());
  });
  await new Promise<void>((resolve) => server.listen(0, '127.0.0.1', resolve));
  releaseLater({ release: () => server.close().closeAllConnections() });
  return { endpoint: `http://127.0.0.1:${(server.address() as AddressInfo).port}`, lines };
}
