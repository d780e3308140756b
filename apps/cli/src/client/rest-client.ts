import * as http from 'node:http';
import * as https from 'node:https';
import { text } from 'node:stream/consumers';
import { UsageError } from '../config/usage-error';

/** Calls a running server's REST API. It sets no time limit, as `fetch` would: some calls read all the data. */
export class RestClient {
  private readonly origin: URL;

  constructor(url: string) {
    const origin = URL.parse(url.includes('://') ? url : `http://${url}`);
    if (origin === null || !['http:', 'https:'].includes(origin.protocol)) {
      throw new UsageError(`--url: expected an address such as http://127.0.0.1:7421, but got "${url}"`);
    }
    this.origin = origin;
  }

  async call<Answer>(method: 'GET' | 'POST', path: string, body?: object): Promise<Answer> {
    const response = await this.send(method, path, body).catch((cause: unknown) => {
      const { message, code } = cause as NodeJS.ErrnoException;
      const problem = `cannot reach ${this.origin.origin} (${code ?? message})`;
      throw new Error(`${problem}; --url must be the HTTP address of a running server`, { cause });
    });
    const answer = parse(await text(response));
    if (response.statusCode === 200 && answer !== undefined) return answer as Answer;
    const status = `status ${response.statusCode ?? 'none'}`;
    throw new Error(answer?.error?.message ?? `${this.origin.origin} is not a Nearcast router (${status})`);
  }

  private send(method: string, path: string, body: object | undefined): Promise<http.IncomingMessage> {
    const { request } = this.origin.protocol === 'https:' ? https : http;
    const url = new URL(`${this.origin.pathname.replace(/\/$/, '')}/v1${path}`, this.origin);
    const headers = body && { 'content-type': 'application/json' };
    return new Promise((resolve, reject) => {
      request(url, { method, headers }, resolve)
        .on('error', reject)
        .end(body && JSON.stringify(body));
    });
  }
}

function parse(body: string): { error?: { message?: string } } | undefined {
  try {
    return JSON.parse(body) as object;
  } catch {
    return undefined;
  }
}
