import { InvalidArgumentError } from '../errors';
import type { Rpcs } from '../generated/messages';
import { shown, tagOf } from '../messages/flaw';
import type { Message, RpcName } from '../messages/schema';
import type { Payload } from '../messages/values';
import type { Calls } from './calls';
import type { CallOptions } from './options';

/** Exported so that declarations name it: written out, its fields would lose their comments. */
export type Fields<R extends RpcName, P, Left extends PropertyKey> = Omit<Rpcs<P>[R]['request'], Left>;
type Answer<R extends RpcName, P, E> = Promise<Rpcs<P, E>[R]['response']>;

/**
 * Makes the SDK's methods from RPCs. Each resolves with the RPC's response.
 * `P` is the type of payloads, `E` that of the properties of edges, and `Fixed` names the fields that the handle fills in.
 */
export class Binder<P, Fixed extends string = never, E = Payload> {
  constructor(
    private readonly calls: Calls,
    private readonly fixed: Record<Fixed, unknown>,
  ) {}

  /** `method(request, options)` */
  request<R extends RpcName>(
    rpc: R,
  ): (request?: Fields<R, P, Fixed>, options?: CallOptions) => Answer<R, P, E> {
    return (request = {} as never, options) => this.call(rpc, request, options);
  }

  /** `method(subject, options)`, where the subject is one field and the options have the others. */
  subject<R extends RpcName, Name extends keyof Rpcs<P>[R]['request']>(
    rpc: R,
    name: Name,
  ): (
    subject: NonNullable<Rpcs<P>[R]['request'][Name]>,
    options?: Fields<R, P, Fixed | Name> & CallOptions,
  ) => Answer<R, P, E> {
    return (subject, options) => this.withOptions(rpc, options, { [name]: subject });
  }

  /** `method(options)`, for an RPC that needs no field. */
  plain<R extends RpcName>(rpc: R): (options?: Fields<R, P, Fixed> & CallOptions) => Answer<R, P, E> {
    return (options) => this.withOptions(rpc, options, {});
  }

  /** Like `request`, but yields the items of every page. The options hold for each page. */
  items<R extends RpcName, Name extends keyof Rpcs<P, E>[R]['response'] & string>(
    rpc: R,
    name: Name,
  ): (
    request?: Fields<R, P, Fixed>,
    options?: CallOptions,
  ) => AsyncGenerator<
    Rpcs<P, E>[R]['response'][Name] extends (infer Item)[] ? Item : never,
    void,
    undefined
  > {
    const page = (request: object, options?: CallOptions): Promise<Message> =>
      this.call(rpc, request, options);
    return async function* (request = {} as never, options) {
      let response = await page(request, options);
      yield* response[name] as never[];
      while (response.nextCursor !== '') {
        response = await page({ ...request, cursor: response.nextCursor }, options);
        yield* response[name] as never[];
      }
    };
  }

  private async withOptions(
    rpc: RpcName,
    options: CallOptions | undefined,
    subject: Message,
  ): Promise<never> {
    const { signal, timeoutMs, ...fields } = objectOf('the options', options ?? {});
    return this.call(rpc, { ...fields, ...subject }, { signal, timeoutMs });
  }

  private async call(rpc: RpcName, request: object, options: CallOptions | undefined): Promise<never> {
    return (await this.calls.call(rpc, withFixed(request, this.fixed), options)) as never;
  }
}

/** The request with the fields that its handle fills in. */
export function withFixed(request: object, fixed: Message): Message {
  const fields = objectOf('the request', request) as Message;
  for (const name in fixed) {
    if (fields[name] === undefined || fields[name] === fixed[name]) continue;
    throw new InvalidArgumentError(
      `${name} is set where this handle is made, and cannot be changed in a call`,
    );
  }
  return { ...fields, ...fixed };
}

/** Spreading anything else would give an empty request, or one with a field for each letter. */
export function objectOf<T>(what: string, value: T): T {
  if (tagOf(value) === 'Object') return value;
  throw new InvalidArgumentError(`${what} must be an object, but is ${shown(value)}`);
}
