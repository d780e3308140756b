import * as http from 'node:http';
import * as https from 'node:https';
import { text } from 'node:stream/consumers';
import { butGot } from '../config/secrets';
import { UsageError } from '../config/usage-error';
import { readAuthorities, tlsProblemOf } from './trust';

/** Longer than the server lets a call run. */
export const CALL_TIMEOUT_MS = 150_000;
/** Unavailable, and out of time. */
const TRANSIENT_STATUSES = [502, 503, 504];

/** The same call may work later. */
export class TransientError extends Error {
  /** Set by a server that is overloaded. */
  retryDelayMs: number | undefined;
}

/** The server has answered, and would answer the same again. */
export class RefusedError extends Error {
  /** @param code Such as `NOT_FOUND`; undefined if it was not Nearcast that answered. */
  constructor(
    message: string,
    readonly code: string | undefined,
  ) {
    super(message);
  }
}

/** A name as one segment of a path. A URL would take these three for something else. */
export function segment(name: string): string {
  if (['', '.', '..'].includes(name)) throw new UsageError(`"${name}" is not a name`);
  return encodeURIComponent(name);
}

/** Calls a running server's REST API. Unasked it sets no time limit, as `fetch` would: some calls read all the data. */
export class RestClient {
  private readonly origin: URL;
  private readonly credential: { authorization?: string };
  private readonly ca: string | undefined;

  /** An empty key or file is none: that is how templates write an unset variable. */
  constructor(url: string, apiKey = '', caFile = '') {
    const origin = URL.parse(url.includes('://') ? url : `${caFile === '' ? 'http' : 'https'}://${url}`);
    if (origin === null || !['http:', 'https:'].includes(origin.protocol)) {
      throw new UsageError(`--url: expected an address such as http://127.0.0.1:7421${butGot(url)}`);
    }
    this.origin = origin;
    this.ca = caFile === '' ? undefined : readAuthorities(caFile);
    if (this.ca !== undefined && origin.protocol !== 'https:')
      throw new UsageError(`--ca is set, but --url is ${origin.origin}; it must start with https://`);
    const key = apiKey.trim();
    if (!/^[!-~]*$/.test(key)) throw new UsageError('--api-key: expected ASCII characters without spaces');
    this.credential = key === '' ? {} : { authorization: `Bearer ${key}` };
  }

  /** A body that is a string is JSON already. */
  async call<Answer>(
    method: 'GET' | 'POST' | 'PATCH' | 'DELETE',
    path: string,
    body?: object | string,
    timeoutMs?: number,
    cancel?: AbortSignal,
  ): Promise<Answer> {
    const { origin, protocol } = this.origin;
    const timeout = timeoutMs === undefined ? undefined : AbortSignal.timeout(timeoutMs);
    const signal = cancel && timeout ? AbortSignal.any([cancel, timeout]) : (cancel ?? timeout);
    const { status, content } = await this.send(method, path, body, signal).catch((cause: unknown) => {
      const { message, code = message } = cause as NodeJS.ErrnoException;
      const tlsProblem = tlsProblemOf(code);
      if (tlsProblem !== undefined) throw new Error(`${origin} ${tlsProblem}`, { cause });
      let problem = `cannot reach ${origin} (${code}); --url must be the HTTP address of a running server`;
      const hint = protocol === 'http:' ? '. If it uses TLS, --url must start with https://' : '';
      if (timeout?.aborted) problem = `${origin} did not answer in time`;
      else if (code === 'ECONNRESET')
        problem = `${origin} hung up before it answered; the call may have taken effect${hint}`;
      throw new TransientError(problem, { cause });
    });
    const answer = parse(content);
    if (status === 200 && answer !== undefined) return answer as Answer;
    if (status === 401 && this.credential.authorization === undefined)
      throw new Error(`${origin} needs a credential: set NEARCAST_API_KEY, or pass --api-key`);
    const problem = answer?.error?.message ?? `${origin} is not a Nearcast router (status ${status})`;
    const retryDelayMs = answer?.error?.retry_delay_ms;
    if (retryDelayMs === undefined && !TRANSIENT_STATUSES.includes(status))
      throw new RefusedError(problem, answer?.error?.code);
    throw Object.assign(new TransientError(problem), { retryDelayMs });
  }

  private async send(
    method: string,
    path: string,
    body: object | string | undefined,
    signal: AbortSignal | undefined,
  ): Promise<{ status: number; content: string }> {
    const { request } = this.origin.protocol === 'https:' ? https : http;
    const url = new URL(`${this.origin.pathname.replace(/\/$/, '')}/v1${path}`, this.origin);
    const headers = { ...this.credential, ...(body && { 'content-type': 'application/json' }) };
    const response = await new Promise<http.IncomingMessage>((resolve, reject) => {
      request(url, { method, headers, signal, ca: this.ca }, resolve)
        .on('error', reject)
        .end(typeof body === 'object' ? JSON.stringify(body) : body);
    });
    return { status: response.statusCode ?? 0, content: await text(response) };
  }
}

function parse(
  body: string,
): { error?: { code?: string; message?: string; retry_delay_ms?: number } } | undefined {
  try {
    const value: unknown = JSON.parse(body);
    return typeof value === 'object' && value !== null ? value : undefined;
  } catch {
    return undefined;
  }
}
