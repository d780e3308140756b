import { createHash } from 'node:crypto';
import { once } from 'node:events';
import { createServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { AddressInfo } from 'node:net';
import { json } from 'node:stream/consumers';

const DIMENSION = 64;

/** A unit vector that counts the words by their hashes, so texts that share words are near. */
export function bagOfWords(text: string, dimension = DIMENSION): number[] {
  const counts = new Array<number>(dimension).fill(0);
  for (const word of text.toLowerCase().match(/[\p{L}\p{N}]+/gu) ?? ['']) {
    counts[createHash('sha256').update(word).digest().readUInt32LE() % dimension]!++;
  }
  const length = Math.hypot(...counts);
  return counts.map((count) => count / length);
}

interface Row {
  index: number;
  embedding: number[];
}

/** What to do in place of a right answer. A function gets the right rows, and returns or resolves with those to send. */
export type Misdeed =
  | { status: number; headers?: Record<string, string>; body?: unknown }
  | 'stall'
  | 'stall in the body'
  | 'hang up'
  | ((rows: Row[]) => unknown);

interface Received {
  path: string;
  authorization: string | undefined;
  model: string;
  input: string[];
  dimensions?: number;
  atMs: number;
}

/**
 * An OpenAI-compatible endpoint on loopback, which embeds by `bagOfWords` and sends its rows last first.
 *
 *     const endpoint = await MockEndpoint.start();
 *     afterAll(() => endpoint.close());
 *     const server = await startServe({ embedderUrl: endpoint.url, embedderModel: 'words' });
 */
export class MockEndpoint {
  readonly requests: Received[] = [];
  /** Each of the next requests takes one. */
  readonly next: Misdeed[] = [];
  /** For the requests that find `next` empty. */
  always: ((input: string[]) => Misdeed | undefined) | undefined;
  /** Requests that are neither answered nor given up. */
  open = 0;
  mostOpen = 0;
  private readonly server = createServer((request, response) => {
    this.answer(request, response).catch(() => response.destroy());
  });

  static async start(): Promise<MockEndpoint> {
    const endpoint = new MockEndpoint();
    await once(endpoint.server.listen(0, '127.0.0.1').unref(), 'listening');
    return endpoint;
  }

  get url(): string {
    return `http://127.0.0.1:${(this.server.address() as AddressInfo).port}/v1`;
  }

  /** Forgets the requests and the misdeeds. */
  reset(): void {
    this.requests.length = this.next.length = this.mostOpen = 0;
    this.always = undefined;
  }

  async close(): Promise<void> {
    this.server.close().closeAllConnections();
    await once(this.server, 'close');
  }

  private async answer(request: IncomingMessage, response: ServerResponse): Promise<void> {
    this.mostOpen = Math.max(this.mostOpen, ++this.open);
    response.on('close', () => this.open--);
    const body = (await json(request)) as Pick<Received, 'model' | 'input' | 'dimensions'>;
    const { authorization } = request.headers;
    this.requests.push({ ...body, path: request.url!, authorization, atMs: Date.now() });

    const misdeed = this.next.shift() ?? this.always?.(body.input) ?? ((rows: Row[]) => rows.reverse());
    if (misdeed === 'hang up') response.destroy();
    else if (misdeed === 'stall in the body') response.write('{"data": [');
    else if (typeof misdeed === 'object') {
      const text = typeof misdeed.body === 'string' ? misdeed.body : JSON.stringify(misdeed.body);
      response.writeHead(misdeed.status, misdeed.headers).end(text);
    } else if (misdeed !== 'stall') {
      const rows = body.input.map((text, index) => ({ index, embedding: bagOfWords(text, body.dimensions) }));
      response.end(JSON.stringify({ object: 'list', model: body.model, data: await misdeed(rows) }));
    }
  }
}
