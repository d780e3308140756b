import { type Logger, messageOf, Status, StatusError } from '@nearcast/platform';
import { createLocalJWKSet, type JSONWebKeySet, type JWTVerifyGetKey } from 'jose';
import { unauthenticated } from './caller';

const REFRESH_MS = 60_000;
/** The least time between fetches, whatever tokens arrive and however the last one ended. */
const COOLDOWN_MS = 5_000;
const FETCH_TIMEOUT_MS = 5_000;
/** How long the keys stay in use while their URL does not answer. */
const STALE_MS = 3_600_000;
const MAX_BYTES = 256 << 10;

export interface SigningKey {
  readonly id: string | undefined;
  /** Also checks that the key suits the token's algorithm. */
  readonly resolve: JWTVerifyGetKey;
  /** Why the tokens that it has signed no longer hold. */
  lapse(): StatusError | undefined;
}

/** The key set at a JWKS URL. jose's own fetching limits neither the size nor the rate of failed attempts. */
export class SigningKeys {
  /** By their JSON, so that a key which is fetched again stays the same object. */
  private keys = new Map<string, SigningKey>();
  private fetchedAtMs = -Infinity;
  private triedAtMs = -Infinity;
  private fetching: Promise<void> | undefined;
  private attempt: AbortController | undefined;
  private readonly timer = setInterval(() => void this.refresh(), REFRESH_MS).unref();
  private isClosed = false;

  constructor(
    private readonly url: string,
    private readonly logger: Logger,
  ) {
    void this.refresh();
  }

  close(): void {
    this.isClosed = true;
    clearInterval(this.timer);
    this.attempt?.abort();
  }

  /** A token may leave out the id if there is only one key. */
  async find(id: string | undefined): Promise<SigningKey> {
    const lookUp = (): SigningKey | undefined => {
      const matches = [...this.keys.values()].filter((key) => id === undefined || key.id === id);
      return matches.length === 1 ? matches[0] : undefined;
    };
    if (lookUp() === undefined || this.doubt() !== undefined) await this.refresh();
    const doubt = this.doubt();
    if (doubt !== undefined) throw doubt;
    const key = lookUp();
    if (key === undefined) throw unauthenticated('the token\'s "kid" is not that of a published key');
    return key;
  }

  private doubt(): StatusError | undefined {
    if (performance.now() - this.fetchedAtMs < STALE_MS) return undefined;
    return new StatusError(Status.UNAVAILABLE, 'the keys that sign tokens cannot be fetched');
  }

  private async refresh(): Promise<void> {
    if (this.fetching === undefined && performance.now() - this.triedAtMs >= COOLDOWN_MS) {
      this.fetching = this.load().finally(() => {
        this.triedAtMs = performance.now();
        this.fetching = undefined;
      });
    }
    await this.fetching;
  }

  private async load(): Promise<void> {
    const attempt = (this.attempt = new AbortController());
    const timer = setTimeout(() => attempt.abort(new Error('it did not answer in time')), FETCH_TIMEOUT_MS);
    try {
      this.adopt(await download(this.url, attempt.signal));
    } catch (error) {
      const reason = messageOf((error as Error).cause ?? error);
      if (!this.isClosed) this.logger.warn({ reason }, 'cannot fetch the keys of --jwks-url');
    } finally {
      clearTimeout(timer);
      attempt.abort();
    }
  }

  private adopt({ keys }: JSONWebKeySet): void {
    const entries = keys
      .filter((jwk) => jwk.use !== 'enc')
      .map((jwk): [string, SigningKey] => {
        const text = JSON.stringify(jwk);
        const lapse = (): StatusError | undefined =>
          this.keys.has(text) ? this.doubt() : unauthenticated('the key that signed the token was withdrawn');
        return [
          text,
          this.keys.get(text) ?? { id: jwk.kid, resolve: createLocalJWKSet({ keys: [jwk] }), lapse },
        ];
      });
    this.keys = new Map(entries);
    this.fetchedAtMs = performance.now();
  }
}

async function download(url: string, signal: AbortSignal): Promise<JSONWebKeySet> {
  const response = await fetch(url, { signal, redirect: 'manual', headers: { accept: 'application/json' } });
  if (response.status !== 200) throw new Error(`it answered with status ${response.status}`);
  const chunks: Uint8Array[] = [];
  let bytes = 0;
  for await (const chunk of response.body as AsyncIterable<Uint8Array>) {
    if ((bytes += chunk.length) > MAX_BYTES) throw new Error(`its answer is over ${MAX_BYTES >> 10} KiB`);
    chunks.push(chunk);
  }
  try {
    const set = JSON.parse(Buffer.concat(chunks).toString()) as JSONWebKeySet;
    createLocalJWKSet(set);
    return set;
  } catch {
    throw new Error('its answer is not a JSON Web Key Set');
  }
}
