import { setTimeout as sleep } from 'node:timers/promises';
import type { Collection as CollectionMessage } from '@nearcast/proto';
import type { SparseVectors, ValueObject } from '@nearcast/tables';
import { CALL_TIMEOUT_MS, RefusedError, type RestClient, segment, TransientError } from './rest-client';
import { SILENCE_MS } from './session';
import type { Wire } from './wire';

const OVERLOAD_MS = 600_000;
const FIRST_DELAY_MS = 100;
const LONGEST_DELAY_MS = 5000;

export type Collection = Wire<CollectionMessage>;

export interface StoredPoint {
  id: string;
  vector: number[];
  sparse: SparseVectors;
  ttl_seconds: number;
  payload: ValueObject;
}

/** Calls about one collection. They are tried again, so each must only read, or have a `request_id`. */
export class CollectionCalls {
  /** Why the last attempt failed, until a call succeeds. */
  hindrance: string | undefined;
  private readonly path: string;
  /** A wrong address fails at once. A server that goes away later is waited for. */
  private hasAnswered = false;

  constructor(
    private readonly server: RestClient,
    readonly name: string,
  ) {
    this.path = `/collections/${segment(name)}`;
  }

  get notes(): string[] {
    return this.hindrance === undefined ? [] : [`Trying again: ${this.hindrance}`];
  }

  describe(): Promise<Collection> {
    return this.call('GET', this.path);
  }

  find(): Promise<Collection | undefined> {
    return this.describe().catch((error: unknown) => {
      if (error instanceof RefusedError && error.code === 'NOT_FOUND') return undefined;
      throw error;
    });
  }

  create(settings: object): Promise<Collection> {
    return this.call('POST', '/collections', {
      ...settings,
      name: this.name,
      request_id: crypto.randomUUID(),
    });
  }

  update(changes: object): Promise<Collection> {
    return this.call('PATCH', this.path, { ...changes, request_id: crypto.randomUUID() });
  }

  edges<Answer>(verb: string, body: object | string): Promise<Answer> {
    return this.call('POST', `${this.path}/edges/${verb}`, body);
  }

  points<Answer>(verb: string, body: object | string): Promise<Answer> {
    return this.call('POST', `${this.path}/points/${verb}`, body);
  }

  async get(tenant: string | undefined, ids: string[]): Promise<StoredPoint[]> {
    const request = { tenant, ids, with_vector: true, with_payload: false };
    return (await this.points<{ points: StoredPoint[] }>('get', request)).points;
  }

  tenants<Answer>(query: Record<string, string>): Promise<Answer> {
    return this.call('GET', `${this.path}/tenants?${String(new URLSearchParams(query))}`);
  }

  private async call<Answer>(
    method: 'GET' | 'POST' | 'PATCH',
    path: string,
    body?: object | string,
  ): Promise<Answer> {
    let failingSince: number | undefined;
    for (let attempt = 0; ; attempt++) {
      try {
        const answer = await this.server.call<Answer>(method, path, body, CALL_TIMEOUT_MS);
        [this.hasAnswered, this.hindrance] = [true, undefined];
        return answer;
      } catch (error) {
        this.hasAnswered ||= error instanceof RefusedError;
        if (!(error instanceof TransientError)) throw error;
        const { retryDelayMs, message } = error;
        const silenceMs = this.hasAnswered ? SILENCE_MS : 0;
        failingSince ??= performance.now();
        if (performance.now() - failingSince >= (retryDelayMs === undefined ? silenceMs : OVERLOAD_MS))
          throw error;
        this.hindrance = retryDelayMs === undefined ? message : 'the server asks for a slower pace';
        const backoffMs = Math.min(LONGEST_DELAY_MS, FIRST_DELAY_MS * 2 ** attempt);
        await sleep((retryDelayMs ?? backoffMs) + Math.random() * backoffMs);
      }
    }
  }
}
