import type { Codec, ServiceDefinition } from '@nearcast/proto';
import type { Api } from '../network/network';

const decode = (bytes: Uint8Array) => Buffer.from(bytes);
const BYTES: Codec<Buffer> = { encode: (bytes) => bytes, decode, consume: decode };
const method = (name: string) => ({
  name,
  request: BYTES,
  response: BYTES,
  requestStream: false,
  responseStream: false,
});

export const EchoService = {
  name: 'test.EchoService',
  methods: { echo: method('Echo'), act: method('Act') },
} satisfies ServiceDefinition;

export type Echo = Api<typeof EchoService>;

/** `echo` returns its request, and `act` does what the test needs. */
export function echoing(act: Echo['act'] = () => new Promise(() => undefined)): Echo {
  return { echo: (request) => Promise.resolve(request), act };
}

export function deferred<T = void>() {
  let resolve!: (value: T) => void;
  const promise = new Promise<T>((settle) => (resolve = settle));
  return { promise, resolve };
}

/** Polls until the condition holds. The test's own timeout bounds the wait. */
export async function until(condition: () => boolean | Promise<boolean>): Promise<void> {
  while (!(await condition())) await new Promise((resolve) => setTimeout(resolve, 5));
}
