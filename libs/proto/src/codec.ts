/** Turns one protobuf message into bytes and back. Decoded bytes and vectors may be views of the input. */
export interface Codec<Message> {
  encode(message: Message): Buffer;
  /** Throws DecodeError. */
  decode(bytes: Uint8Array): Message;
  /** As `decode`, for bytes that nobody reads again: vectors are aligned where they lie, instead of being copied. */
  consume(bytes: Uint8Array): Message;
}

export interface MethodDefinition<Request = unknown, Response = unknown> {
  readonly name: string;
  readonly request: Codec<Request>;
  readonly response: Codec<Response>;
  readonly requestStream: boolean;
  readonly responseStream: boolean;
}

export interface ServiceDefinition {
  readonly name: string;
  readonly methods: Readonly<Record<string, MethodDefinition>>;
}

export class DecodeError extends Error {
  override readonly name = 'DecodeError';
}
