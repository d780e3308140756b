/** What `#transports` is outside Node. */
import type { Transport } from '../calls/transport';
import type { Endpoint } from '../endpoint';
import { InvalidArgumentError } from '../errors';
import { RestTransport } from '../http/rest-transport';

export function transportTo(endpoint: Endpoint): Transport {
  if (endpoint.url.protocol.startsWith('grpc'))
    throw new InvalidArgumentError(
      "gRPC needs Node; here, connect to the server's http:// or https:// address",
    );
  if (endpoint.tls !== undefined) throw new InvalidArgumentError('tls needs Node');
  return new RestTransport(endpoint);
}
