import type { IncomingMessage } from 'node:http';
import { Agent, request } from 'node:https';
import { buffer } from 'node:stream/consumers';
import type { Endpoint, TlsOptions } from '../endpoint';

/** As much of `fetch` as REST needs. Node's own cannot be told whom to trust. */
export function httpsFetch({ ca, serverName }: TlsOptions): {
  fetch: Endpoint['fetch'];
  close: () => Promise<void>;
} {
  const agent = new Agent({ keepAlive: true, ca: ca && Buffer.from(ca), servername: serverName });
  return {
    async fetch(url, { method, headers, body, signal }) {
      const options = {
        agent,
        method,
        headers: headers as Record<string, string>,
        signal: signal ?? undefined,
      };
      const response = await new Promise<IncomingMessage>((resolve, reject) => {
        request(url, options, resolve).on('error', reject).end(body);
      });
      const bytes = await buffer(response);
      return new Response(bytes.length === 0 ? null : new Uint8Array(bytes), {
        status: response.statusCode,
        headers: { 'retry-after': response.headers['retry-after'] ?? '' },
      });
    },
    close() {
      agent.destroy();
      return Promise.resolve();
    },
  };
}
