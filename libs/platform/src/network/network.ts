import type { Codec, ServiceDefinition } from '@nearcast/proto';
import type { Call } from '../call';

type MessageOf<C> = C extends Codec<infer Message> ? Message : never;

/** A service as its callers and its implementation both see it. */
export type Api<S extends ServiceDefinition> = {
  -readonly [M in keyof S['methods']]: (
    request: MessageOf<S['methods'][M]['request']>,
    call: Call,
  ) => Promise<MessageOf<S['methods'][M]['response']>>;
};

/** Each lane to a peer has its own connection, so that votes and searches never queue behind bulk data. */
export type Lane = 'control' | 'query' | 'bulk';

/**
 * How services reach each other, in one process or across many.
 * A call within a process passes its messages by reference, so neither side may change one afterwards.
 */
export interface Network {
  /** How peers reach this process. */
  readonly address: string;
  serve<S extends ServiceDefinition>(service: S, implementation: Api<S>): void;
  /**
   * Cached and cheap. Calls reject with a StatusError: UNAVAILABLE, promptly, when the peer is down, is
   * silent or does not serve that service yet. A call that failed so may or may not have run.
   */
  connect<S extends ServiceDefinition>(service: S, address: string, lane: Lane): Api<S>;
  close(): Promise<void>;
}

export type Handler = (request: unknown, call: Call) => Promise<unknown>;

/** Builds a service's client from one handler for each method. */
export function apiOf<S extends ServiceDefinition>(service: S, handlerOf: (key: string) => Handler): Api<S> {
  return Object.fromEntries(Object.keys(service.methods).map((key) => [key, handlerOf(key)])) as Api<S>;
}

/** A method's name in metrics, in the form of the public ones: `ShardService.Search`. */
export function methodLabel(path: string): string {
  return path.replace(/^(?:[a-z0-9]+\.)+/, '').replace('/', '.');
}

/** A method's name between processes. */
export function methodPath(service: ServiceDefinition, key: string): string {
  return `${service.name}/${service.methods[key]!.name}`;
}
