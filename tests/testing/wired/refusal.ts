import { status } from '@grpc/grpc-js';
import { eventually } from '../eventually';
import type { CallOptions } from '../grpc-client';

/**
 * The error of a call that a router gives up on just before its deadline. On a busy machine that answer can come
 * too late, and the call is made again.
 */
export async function refusalOf(call: (options: CallOptions) => Promise<unknown>): Promise<unknown> {
  return eventually(async () => {
    const outcome = await call({ timeoutMs: 3500 }).catch((error: unknown) => error);
    return (outcome as { code?: status }).code !== status.DEADLINE_EXCEEDED && outcome;
  });
}
