/** What `#transports` is on Node. */
import type { Transport } from '../calls/transport';
import type { Endpoint } from '../endpoint';
import { RestTransport } from '../http/rest-transport';
import { GrpcTransport } from './grpc-transport';
import { httpsFetch } from './https-fetch';

export function transportTo(endpoint: Endpoint): Transport {
  if (endpoint.url.protocol.startsWith('grpc')) return new GrpcTransport(endpoint);
  if (endpoint.tls === undefined) return new RestTransport(endpoint);
  const { fetch, close } = httpsFetch(endpoint.tls);
  return new RestTransport({ ...endpoint, fetch }, close);
}
