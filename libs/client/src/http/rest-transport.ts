import type { Lifetime } from '../calls/lifetime';
import { type Transport, withinLimit } from '../calls/transport';
import type { Endpoint } from '../endpoint';
import { errorOf, type NearcastError, UnavailableError } from '../errors';
import { MESSAGES, RPCS } from '../generated/tables';
import { readResponse } from '../messages/read-response';
import type { Message, Rpc, RpcName } from '../messages/schema';
import { JSON_DIALECT, messageText } from './json';

/** A URL cannot carry these as a segment. The last stands in their place, and the field is sent with the others. */
const NO_SEGMENTS = ['', '.', '..', '-'];

/** For the answers of a proxy, which name no code. */
const CODES: Record<number, string> = {
  401: 'UNAUTHENTICATED',
  403: 'PERMISSION_DENIED',
  413: 'RESOURCE_EXHAUSTED',
  429: 'UNAVAILABLE',
  502: 'UNAVAILABLE',
  503: 'UNAVAILABLE',
  504: 'UNAVAILABLE',
};

interface Answer {
  response: Response;
  text: string;
}

export class RestTransport implements Transport {
  private readonly base: string;

  constructor(
    private readonly endpoint: Endpoint,
    readonly close = (): Promise<void> => Promise.resolve(),
  ) {
    this.base = endpoint.url.href.replace(/\/+$/, '');
  }

  async send(name: RpcName, request: Message, lifetime: Lifetime): Promise<Message> {
    const rpc = RPCS[name];
    const controller = new AbortController();
    const answer = await lifetime.race(this.exchange(rpc, request, controller.signal), () =>
      controller.abort(),
    );
    const json = parseObject(answer.text);
    if (answer.response.status !== 200 || json === undefined) throw this.errorIn(answer.response, json);
    return readResponse(rpc.response, json, JSON_DIALECT);
  }

  private async exchange(rpc: Rpc, request: Message, signal: AbortSignal): Promise<Answer> {
    const { target, body } = spell(rpc, request);
    const { authorization, fetch = globalThis.fetch } = this.endpoint;
    const headers = {
      ...(authorization && { authorization }),
      ...(body && { 'content-type': 'application/json' }),
    };
    try {
      // A redirect could take the key elsewhere, or turn a write into a GET.
      const init = { method: rpc.verb, headers, body, signal, redirect: 'manual' } as const;
      const response = await fetch(this.base + target, init);
      return { response, text: await response.text() };
    } catch (cause) {
      throw new UnavailableError(`cannot reach ${this.base}: ${reasonOf(cause)}`, { cause });
    }
  }

  private errorIn({ status, headers }: Response, json: Message | undefined): NearcastError {
    const { code, message, retry_delay_ms: delay } = Object(json?.error) as Message;
    if (typeof code === 'string' && typeof message === 'string')
      return errorOf(code, message, {
        retryDelayMs: typeof delay === 'number' ? Math.ceil(delay) : undefined,
      });
    const seconds = Number(headers.get('retry-after'));
    const problem = `${this.base} answered with status ${status}, and not as Nearcast's REST API does`;
    const retryDelayMs = CODES[status] === 'UNAVAILABLE' && seconds > 0 ? seconds * 1000 : undefined;
    return errorOf(CODES[status] ?? 'UNKNOWN', problem, { retryDelayMs });
  }
}

function spell(rpc: Rpc, request: Message): { target: string; body?: string } {
  const { fields } = MESSAGES[rpc.request]!;
  const rest = { ...request };
  const path = rpc.path.replace(/\{(\w+)\}/g, (_, wireName: string) => {
    const { name } = fields.find((field) => field.wireName === wireName)!;
    const value = (request[name] ?? '') as string;
    const isSegment = !NO_SEGMENTS.includes(value);
    rest[name] = isSegment ? undefined : value;
    return isSegment ? encodeURIComponent(value) : '-';
  });
  if (rpc.verb !== 'GET' && rpc.verb !== 'DELETE')
    return { target: path, body: withinLimit(messageText(rpc.request, rest)) };
  const query = fields
    .filter(({ name }) => rest[name] !== undefined)
    .map(({ name, wireName }) => `${wireName}=${encodeURIComponent(rest[name] as string)}`);
  return { target: query.length === 0 ? path : `${path}?${query.join('&')}` };
}

function parseObject(text: string): Message | undefined {
  try {
    const json: unknown = JSON.parse(text);
    return typeof json === 'object' && json !== null ? (json as Message) : undefined;
  } catch {
    return undefined;
  }
}

/** Node's `fetch` says only that it failed, and has the reason as its cause. */
function reasonOf(error: unknown): string {
  const { cause, message, code } = Object(error) as { cause?: unknown; message?: string; code?: string };
  return cause === undefined ? ([message, code].find(Boolean) ?? String(error)) : reasonOf(cause);
}
