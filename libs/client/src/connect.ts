// eslint-disable-next-line @nx/enforce-module-boundaries -- package.json picks the file for the runtime.
import { transportTo } from '#transports';
import { clientOver, type Nearcast } from './api/nearcast';
import { refuseUnknown } from './calls/options';
import { type ConnectOptions, endpointOf } from './endpoint';

/**
 * A client of the server at a `grpc://`, `grpcs://`, `http://` or `https://` URL. gRPC needs Node.
 * It connects at its first call, and keeps no process alive while it is idle.
 */
export function connect(url: string | URL, options: ConnectOptions = {}): Nearcast {
  const { apiKey, tls, fetch, timeoutMs, retries, ...unknown } = options;
  refuseUnknown(unknown);
  return clientOver(transportTo(endpointOf(url, { apiKey, tls, fetch })), { timeoutMs, retries });
}
