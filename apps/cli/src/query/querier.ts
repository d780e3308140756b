import { jsonText } from '@nearcast/tables';
import { CALL_TIMEOUT_MS, RefusedError } from '../client/rest-client';
import { type ClientFlags, Session } from '../client/session';
import { ExcerptError } from '../terminal/error-lines';
import { excerptOf } from './mistake';
import type { Params } from './params';
import { describeResult, type Result } from './result-table';
import { compacted } from './statements';

export interface QuerierFlags extends ClientFlags {
  collection?: string;
  tenant?: string;
  consistency?: string;
  maxStalenessMs?: number;
  maxRows?: number;
  maxMemoryBytes?: number;
  timeoutMs?: number;
}

/** Runs statements and prints their results. What is public can be changed between them. */
export class Querier {
  collection: string | undefined;
  tenant: string | undefined;
  private readonly session: Session;

  constructor(
    private readonly flags: QuerierFlags,
    readonly params: Params,
  ) {
    ({ collection: this.collection, tenant: this.tenant } = flags);
    this.session = new Session(flags);
  }

  async run(query: string, cancel?: AbortSignal): Promise<void> {
    const { flags, session } = this;
    const [, explain, match] = /^(explain )?(match\b)?/i.exec(compacted(query))!;
    const request = jsonText({
      query,
      params: Object.fromEntries(this.params),
      tenant: this.tenant,
      // A SELECT names its own, and the server would refuse another.
      collection: match && this.collection,
      consistency: flags.consistency,
      max_staleness_ms: flags.maxStalenessMs,
      max_rows: flags.maxRows,
      max_memory_bytes: flags.maxMemoryBytes,
      timeout_ms: flags.timeoutMs,
    });
    const result = await session.server
      .call<Result>('POST', '/query', request, CALL_TIMEOUT_MS, cancel)
      .catch((error: unknown) => {
        throw error instanceof RefusedError
          ? new ExcerptError(error.message, excerptOf(query, error.message))
          : error;
      });
    // The steps of a plan are few, and are read whole.
    const room = explain ? undefined : process.stdout.columns || undefined;
    await session.answer(result, flags.json ? [] : describeResult(result, room));
  }
}
