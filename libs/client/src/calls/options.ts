import { InvalidArgumentError } from '../errors';
import { shown } from '../messages/flaw';

export interface CallOptions {
  /** Ends the call with a CancelledError. */
  signal?: AbortSignal | undefined;
  /** Ends the call, with its retries, with a DeadlineExceededError. */
  timeoutMs?: number | undefined;
}

export interface BatchOptions extends CallOptions {
  /** The most points or edges in one request. The default is 1,000. */
  batchSize?: number | undefined;
  /** About the most bytes in one request. The default is 4 MiB. */
  batchBytes?: number | undefined;
  /** The most requests under way. The source is not read meanwhile. The default is 4. */
  concurrency?: number | undefined;
}

export interface ClientOptions {
  /** For each request of a call that sets none. By default there is no limit but the server's. */
  timeoutMs?: number | undefined;
  /** How often a request is repeated while the server is overloaded or cannot be reached. The default is 6. */
  retries?: number | undefined;
}

export function checkAtLeast(name: string, value: number | undefined, least: number): void {
  if (value === undefined || (typeof value === 'number' && value >= least)) return;
  throw new InvalidArgumentError(`${name} must be a number of at least ${least}, but is ${shown(value)}`);
}

/** A misspelt `tenant` or `apiKey` must not pass for an absent one. */
export function refuseUnknown(options: object): void {
  const [name] = Object.keys(options);
  if (name !== undefined) throw new InvalidArgumentError(`there is no option ${shown(name)} here`);
}
