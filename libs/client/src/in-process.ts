/** For the router, which gives the SDK's interface to callers in its own process. It is not part of the package. */
import { clientOver, type Nearcast } from './api/nearcast';
import type { ClientOptions } from './calls/options';
import type { Transport } from './calls/transport';
import { errorOf } from './errors';
import { decodeResponse, encodeRequest } from './node/protobuf';

export interface InProcessRouter {
  /**
   * Runs one unary RPC on encoded messages, so that neither side holds the other's buffers.
   * The answer rejects with the number of a gRPC status as `code`.
   */
  start(rpc: string, request: Buffer, deadline: number): { answer: Promise<Uint8Array>; cancel: () => void };
  close(): Promise<void>;
}

export function inProcessClient(router: InProcessRouter, options: ClientOptions = {}): Nearcast {
  const transport: Transport = {
    async send(rpc, request, lifetime) {
      const { answer, cancel } = router.start(rpc, encodeRequest(rpc, request), lifetime.deadline);
      const translated = answer.catch((error: unknown) => {
        const { code, message, retryDelayMs } = error as {
          code: number;
          message: string;
          retryDelayMs?: number;
        };
        throw errorOf(code, message, { retryDelayMs: retryDelayMs && Math.ceil(retryDelayMs) });
      });
      return decodeResponse(rpc, await lifetime.race(translated, cancel));
    },
    close: () => router.close(),
  };
  return clientOver(transport, options);
}
