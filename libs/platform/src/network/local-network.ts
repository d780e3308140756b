import type { ServiceDefinition } from '@nearcast/proto';
import { CallTally, type NetworkCalls } from '../metrics/call-tally';
import { Status, StatusError } from '../status';
import { type Api, apiOf, type Network } from './network';
import { ServiceTable } from './service-table';

/** Joins the services of one process by direct calls. It opens no socket. */
export class LocalNetwork implements Network {
  private readonly services = new ServiceTable();
  readonly calls: NetworkCalls = { served: this.services.calls, sent: new CallTally() };

  constructor(readonly address = 'local') {}

  serve<S extends ServiceDefinition>(service: S, implementation: Api<S>): void {
    this.services.add(service, implementation);
  }

  readonly connect: Network['connect'] = (service, address) => {
    if (address === this.address) return this.services.client(service);
    const problem = `${address} cannot be reached from a standalone server`;
    return apiOf(service, () => () => Promise.reject(new StatusError(Status.UNAVAILABLE, problem)));
  };

  close(): Promise<void> {
    this.services.clear();
    return Promise.resolve();
  }
}
