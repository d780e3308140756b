import { ResourceExhaustedError } from '../errors';
import type { Message, RpcName } from '../messages/schema';
import type { Lifetime } from './lifetime';

/** Carries checked requests to a router. */
export interface Transport {
  /** One attempt. It rejects only with a NearcastError, and at once when the lifetime ends. */
  send(rpc: RpcName, request: Message, lifetime: Lifetime): Promise<Message>;
  /** Called once, when no call is under way. */
  close(): Promise<void>;
}

const MOST_MIB = 64;

/** A server refuses such a request midway, which can look like a broken connection. */
export function withinLimit<Encoded extends { length: number }>(request: Encoded): Encoded {
  if (request.length <= MOST_MIB << 20) return request;
  throw new ResourceExhaustedError(
    `the request is larger than the limit of ${MOST_MIB} MiB; send smaller batches`,
  );
}
