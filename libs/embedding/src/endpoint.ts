import { type Call, LIMITS, Status, type StatusError } from '@nearcast/platform';
import { type Backend, failure } from './backend';
import { complaintOf, readBody, retryAfterMs, rowsOf } from './endpoint-reply';
import type { EmbedderOptions } from './options';

const DEFAULT_TIMEOUT_MS = 30_000;
const MAX_ATTEMPTS = 5;
const FIRST_BACKOFF_MS = 100;
/** No attempt starts later than this after the first, even for a call without a deadline. */
const PATIENCE_MS = 60_000;
/** One mistaken `Retry-After` must not turn the embedder off for a day. */
const LONGEST_PAUSE_MS = 300_000;
/** Giving up this early lets the caller learn the cause, not just that its deadline passed. */
const DEADLINE_MARGIN_MS = 50;
/** A double in JSON, on an indented line of its own. */
const VALUE_BYTES = 40;
const ENVELOPE_BYTES = 64 << 10;

/** A failed attempt that is worth repeating. */
interface Setback {
  code: Status;
  problem: string;
}

interface Reply {
  status: number;
  retryAfter: string | null;
  /** Undefined if it is too large. */
  body: string | undefined;
}

/** An OpenAI-compatible `/v1/embeddings`. */
export class Endpoint implements Backend {
  readonly concurrency: number;
  readonly batchSize: number;
  readonly maxCharacters: number;
  retries = 0;
  private readonly url: URL;
  /** The last `Retry-After`, which holds for all calls. */
  private pause: (Setback & { untilMs: number }) | undefined;

  /** @param url That of the route, or the base that clients of OpenAI's are given. */
  constructor(
    url: string,
    private readonly options: EmbedderOptions,
  ) {
    this.concurrency = options.concurrency ?? 8;
    this.batchSize = options.batchSize ?? 32;
    this.maxCharacters = options.maxCharacters ?? Infinity;
    this.url = new URL(url);
    const base = this.url.pathname.replace(/\/+$/, '') || '/v1';
    this.url.pathname = base.endsWith('/embeddings') ? base : `${base}/embeddings`;
  }

  async embed(texts: string[], call: Call): Promise<Float32Array[]> {
    const giveUpAtMs = Math.min(call.deadline - DEADLINE_MARGIN_MS, Date.now() + PATIENCE_MS);
    let setback: Setback | undefined;
    for (let attempts = 0; ; attempts++) {
      const backoffMs = FIRST_BACKOFF_MS * 2 ** (attempts - 1) * (1 + Math.random());
      const earliestMs = setback === undefined ? 0 : Date.now() + backoffMs;
      for (;;) {
        const startMs = Math.max(earliestMs, this.pause?.untilMs ?? 0);
        const waitMs = Math.ceil(startMs - Date.now());
        if (attempts === MAX_ATTEMPTS || (waitMs > 0 && startMs > giveUpAtMs)) {
          const { code, problem } = setback ?? this.pause!;
          throw this.failure(code, `${problem}; retry later`, waitMs);
        }
        if (waitMs <= 0) break;
        await call.sleep(waitMs);
      }
      if (attempts > 0) this.retries++;
      const outcome = await this.attempt(texts, call);
      if (Array.isArray(outcome)) return outcome;
      setback = outcome;
    }
  }

  close(): void {
    // A request ends with its call, and idle connections keep no process alive.
  }

  private async attempt(texts: string[], call: Call): Promise<Float32Array[] | Setback> {
    const reply = await this.post(texts, call);
    if ('problem' in reply) return reply;
    const { status, body } = reply;
    if (status >= 200 && status < 300) {
      const rows = body === undefined ? 'is too large' : rowsOf(body, texts.length);
      if (typeof rows === 'string') throw this.failure(Status.INTERNAL, `gave an answer that ${rows}`);
      return rows;
    }
    if (status !== 408 && status !== 429 && status < 500) throw this.refusal(reply);

    const setback =
      status === 429
        ? { code: Status.RESOURCE_EXHAUSTED, problem: 'is rate-limited or out of quota (HTTP 429)' }
        : { code: Status.UNAVAILABLE, problem: `failed with HTTP ${status}` };
    const untilMs = Date.now() + Math.min(retryAfterMs(reply.retryAfter), LONGEST_PAUSE_MS);
    if (untilMs > (this.pause?.untilMs ?? 0)) this.pause = { ...setback, untilMs };
    return setback;
  }

  private async post(input: string[], call: Call): Promise<Reply | Setback> {
    const { model, dimensions, key, timeoutMs = DEFAULT_TIMEOUT_MS } = this.options;
    const abort = new AbortController();
    const timer = setTimeout(() => abort.abort(), timeoutMs);
    const unsubscribe = call.onDone(() => abort.abort());
    try {
      const response = await fetch(this.url, {
        method: 'POST',
        headers: {
          'content-type': 'application/json',
          ...(key !== undefined && { authorization: `Bearer ${key}` }),
        },
        body: JSON.stringify({ model, input, dimensions }),
        redirect: 'manual',
        signal: abort.signal,
      });
      const rowBytes = response.ok ? input.length * (dimensions ?? LIMITS.dimension) * VALUE_BYTES : 0;
      const body = await readBody(response, ENVELOPE_BYTES + rowBytes);
      return { status: response.status, retryAfter: response.headers.get('retry-after'), body };
    } catch (error) {
      call.throwIfDone();
      // The error's own message has the address, and may have a header.
      const { code = 'no connection' } = (error as { cause?: { code?: string } }).cause ?? {};
      const problem = abort.signal.aborted
        ? `gave no answer in ${timeoutMs} ms`
        : `cannot be reached (${code})`;
      return { code: Status.UNAVAILABLE, problem };
    } finally {
      clearTimeout(timer);
      unsubscribe();
    }
  }

  /** Only a complaint about the input is passed on. Others are the operator's business, and may quote the key. */
  private refusal({ status, body = '' }: Reply): StatusError {
    if (status === 400 || status === 413 || status === 422) {
      const { hostname, searchParams } = this.url;
      const complaint = complaintOf(body, [this.options.key ?? '', hostname, ...searchParams.values()]);
      return this.failure(Status.INVALID_ARGUMENT, `refused the text (HTTP ${status})${complaint}`);
    }
    let cure = "check its URL and model in the server's settings";
    if (status < 400) cure = "redirects are not followed, so put the final URL in the server's settings";
    else if (status === 401 || status === 403) cure = "check its key in the server's settings";
    return this.failure(Status.FAILED_PRECONDITION, `answered HTTP ${status}; ${cure}`);
  }

  private failure(code: Status, problem: string, retryDelayMs?: number): StatusError {
    return failure(this.options.name, code, problem, retryDelayMs);
  }
}
