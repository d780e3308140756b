import { objectOf } from '../calls/binder';
import { Calls } from '../calls/calls';
import { type CallOptions, type ClientOptions, refuseUnknown } from '../calls/options';
import type { Transport } from '../calls/transport';
import { InvalidArgumentError } from '../errors';
import type { Rpcs } from '../generated/messages';
import { RPCS } from '../generated/tables';
import { shown } from '../messages/flaw';
import type { Payload } from '../messages/values';
import {
  type BackupsClient,
  backupsClient,
  type ClusterClient,
  clusterClient,
  type CollectionsClient,
  collectionsClient,
  type KeysClient,
  keysClient,
} from './administration';
import { type CollectionClient, collectionClient, type TenantName } from './collection';
import { type MemoryClient, memoryClient } from './memory';
import { type QueryMethod, queryMethod } from './query';

/** A database, over gRPC, over REST or in this process. */
export interface Nearcast {
  readonly collections: CollectionsClient;
  readonly cluster: ClusterClient;
  readonly backups: BackupsClient;
  readonly keys: KeysClient;
  /** Runs a SELECT or a MATCH, with the value of each `$name` in `params`. A typed array there is an array of numbers. */
  readonly query: QueryMethod;
  /**
   * The points and edges of a collection, or of one of its tenants, with payloads of type `P` and properties of type `E`.
   * This sends nothing.
   */
  collection<P extends object = Payload, E extends object = Payload>(
    name: string,
    options?: { tenant?: TenantName | undefined },
  ): CollectionClient<P, E>;
  /** What an agent knows of one user, with payloads of type `P`. This sends nothing. */
  memory<P extends object = Payload>(collection: string, tenant: TenantName): MemoryClient<P>;
  /** Any RPC by its name, such as `PointService.Count`, with its whole request. */
  call<R extends keyof Rpcs>(
    rpc: R,
    request: Rpcs[R]['request'],
    options?: CallOptions,
  ): Promise<Rpcs[R]['response']>;
  /** Refuses new calls, waits for those under way, and lets go of the connection or the folder. */
  close(): Promise<void>;
}

export function clientOver(transport: Transport, options: ClientOptions): Nearcast {
  const calls = new Calls(transport, options);
  return {
    collections: collectionsClient(calls),
    cluster: clusterClient(calls),
    backups: backupsClient(calls),
    keys: keysClient(calls),
    query: queryMethod(calls, {}),
    collection(name, scope = {}) {
      const { tenant, ...unknown } = objectOf('the options', scope);
      refuseUnknown(unknown);
      return collectionClient(calls, name, tenant);
    },
    memory: (collection, tenant) => memoryClient(calls, collection, tenant),
    async call(rpc, request, callOptions) {
      if (!Object.hasOwn(RPCS, rpc)) throw new InvalidArgumentError(`there is no RPC ${shown(rpc)}`);
      return calls.call(rpc, request, callOptions);
    },
    close: () => calls.close(),
  };
}
