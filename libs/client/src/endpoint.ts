import type { ClientOptions } from './calls/options';
import { InvalidArgumentError } from './errors';

const SCHEMES = ['grpc:', 'grpcs:', 'http:', 'https:'];

export interface TlsOptions {
  /** The authorities to trust in place of the system's, as PEM. */
  ca?: string | Uint8Array | undefined;
  /** The name that the server's certificate must have, if it is not the host of the URL. */
  serverName?: string | undefined;
}

export interface ConnectOptions extends ClientOptions {
  /** An API key or a JWT. */
  apiKey?: string | undefined;
  /** For `grpcs` and `https`, on Node. */
  tls?: TlsOptions | undefined;
  /** For `http` and `https`: takes the place of the global `fetch`. */
  fetch?: ((url: string, init: RequestInit) => Promise<Response>) | undefined;
}

export interface Endpoint extends Pick<ConnectOptions, 'tls' | 'fetch'> {
  url: URL;
  /** The value of the header. */
  authorization: string | undefined;
}

/** Its errors quote neither the URL nor the key, since either may hold a secret. */
export function endpointOf(address: string | URL, { apiKey, tls, fetch }: ConnectOptions): Endpoint {
  let url: URL | undefined;
  try {
    url = new URL(address);
  } catch {
    // Refused below.
  }
  if (url === undefined || !SCHEMES.includes(url.protocol) || !url.href.startsWith(`${url.protocol}//`)) {
    throw new InvalidArgumentError(
      'the URL must start with grpc://, grpcs://, http:// or https://, as in grpc://127.0.0.1:7420',
    );
  }
  if (url.username || url.password || url.search || url.hash)
    throw new InvalidArgumentError('the URL must have no credentials and no query; pass a key as apiKey');
  if (tls !== undefined && !url.protocol.endsWith('s:'))
    throw new InvalidArgumentError('tls needs a URL that starts with grpcs:// or https://');
  if (fetch !== undefined && (tls !== undefined || url.protocol.startsWith('grpc')))
    throw new InvalidArgumentError('fetch goes only with http:// and https://, and not with tls');
  const key = apiKey?.trim() ?? '';
  if (!/^[!-~]*$/.test(key)) throw new InvalidArgumentError('apiKey must be ASCII, without spaces');
  return { url, tls, fetch, authorization: key === '' ? undefined : `Bearer ${key}` };
}
