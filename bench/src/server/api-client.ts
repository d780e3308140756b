import { setTimeout as sleep } from 'node:timers/promises';
import { Client, credentials, Metadata, type ServiceError, status } from '@grpc/grpc-js';
import { type Codec, type MethodDefinition, NO_BYTES, type ServiceDefinition } from '@nearcast/proto';

const CALL_TIMEOUT_MS = 3_600_000;
const WRITE_ATTEMPTS = 100;
const RETRY_DELAY_MS = 100;

const blanks = new Map<unknown, unknown>();

/** A message whose other fields are as if they had not been sent. */
export function message<Message>(codec: Codec<Message>, fields: Partial<Message>): Message {
  if (!blanks.has(codec)) blanks.set(codec, codec.decode(NO_BYTES));
  return { ...(blanks.get(codec) as Message), ...fields };
}

/** Runs `task` for 0, 1, 2 and so on while `more` allows, with a fixed number in flight. */
export async function inFlight(
  width: number,
  more: (index: number) => boolean,
  task: (index: number) => Promise<unknown>,
): Promise<void> {
  let next = 0;
  const lane = async (): Promise<void> => {
    while (more(next)) await task(next++);
  };
  await Promise.all(Array.from({ length: width }, lane));
}

/** A server under load may ask a writer to come back. The wait counts as load time. */
export async function patiently<Response>(write: () => Promise<Response>): Promise<Response> {
  for (let attempt = 1; ; attempt++) {
    try {
      return await write();
    } catch (error) {
      const { code } = error as ServiceError;
      const passing = code === status.RESOURCE_EXHAUSTED || code === status.UNAVAILABLE;
      if (!passing || attempt === WRITE_ATTEMPTS) throw error;
      await sleep(RETRY_DELAY_MS);
    }
  }
}

/** The unary calls of the public gRPC API, on a connection of its own. */
export class ApiClient {
  private readonly client: Client;
  private readonly metadata = new Metadata();

  constructor(address: string, key?: string) {
    if (key) this.metadata.set('authorization', `Bearer ${key}`);
    this.client = new Client(address, credentials.createInsecure(), {
      'grpc.max_receive_message_length': -1,
      'grpc.enable_http_proxy': 0,
      'grpc.use_local_subchannel_pool': 1,
    });
  }

  call<Request, Response>(
    service: ServiceDefinition,
    method: MethodDefinition<Request, Response>,
    fields: Partial<NoInfer<Request>>,
  ): Promise<Response> {
    const request = method.request.encode(message(method.request, fields));
    return new Promise((resolve, reject) => {
      this.client.makeUnaryRequest(
        `/${service.name}/${method.name}`,
        (bytes: Buffer) => bytes,
        (bytes) => method.response.decode(bytes),
        request,
        this.metadata,
        { deadline: Date.now() + CALL_TIMEOUT_MS },
        (error, response) => (error ? reject(error) : resolve(response as Response)),
      );
    });
  }

  close(): void {
    this.client.close();
  }
}
