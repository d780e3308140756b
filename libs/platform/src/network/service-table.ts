import type { MethodDefinition, ServiceDefinition } from '@nearcast/proto';
import { CallTally, type MethodTally } from '../metrics/call-tally';
import { Status, StatusError, toStatusError } from '../status';
import { type Api, apiOf, type Handler, methodLabel, methodPath } from './network';

export interface ServedMethod {
  definition: MethodDefinition;
  handle: Handler;
  tally: MethodTally;
}

/** The services of one process. */
export class ServiceTable {
  readonly calls = new CallTally();
  private readonly methods = new Map<string, ServedMethod>();
  private readonly clients = new Map<ServiceDefinition, unknown>();

  add<S extends ServiceDefinition>(service: S, implementation: Api<S>): void {
    const handlers = implementation as Record<string, Handler>;
    for (const [key, definition] of Object.entries(service.methods)) {
      const path = methodPath(service, key);
      if (this.methods.has(path)) throw new Error(`${service.name} is already served`);
      const handle: Handler = (request, call) => handlers[key]!(request, call);
      this.methods.set(path, { definition, handle, tally: this.calls.of(methodLabel(path)) });
    }
  }

  /** Throws UNAVAILABLE, since a process listens before its services have started. */
  find(path: string): ServedMethod {
    const method = this.methods.get(path);
    if (method) return method;
    throw new StatusError(Status.UNAVAILABLE, `${path} is not served at this address now`);
  }

  /** Direct calls that end as remote ones do: with a StatusError, and no later than the deadline. */
  client<S extends ServiceDefinition>(service: S): Api<S> {
    let client = this.clients.get(service) as Api<S> | undefined;
    if (!client) {
      client = apiOf(service, (key) => this.directCall(methodPath(service, key)));
      this.clients.set(service, client);
    }
    return client;
  }

  clear(): void {
    this.methods.clear();
  }

  private directCall(path: string): Handler {
    return async (request, call) => {
      call.throwIfDone();
      const { handle, tally } = this.find(path);
      const startedMs = performance.now();
      try {
        const response = await call.race(handle(request, call));
        tally.ended(Status.OK, startedMs);
        return response;
      } catch (thrown) {
        const error = toStatusError(thrown);
        tally.ended(error.code, startedMs);
        throw error;
      }
    };
  }
}
