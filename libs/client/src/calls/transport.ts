import type { Message, RpcName } from '../messages/schema';
import type { Lifetime } from './lifetime';

/** Carries checked requests to a router. */
export interface Transport {
  /** One attempt. It rejects only with a NearcastError, and at once when the lifetime ends. */
  send(rpc: RpcName, request: Message, lifetime: Lifetime): Promise<Message>;
  /** Called once, when no call is under way. */
  close(): Promise<void>;
}
