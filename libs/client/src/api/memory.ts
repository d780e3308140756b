import { Binder } from '../calls/binder';
import type { Calls } from '../calls/calls';
import type { MemoryInput, RememberResponse } from '../generated/messages';
import type { Payload } from '../messages/values';
import type { TenantName } from './collection';

/* eslint-disable @typescript-eslint/explicit-function-return-type -- The types follow from the .proto files. */

type OneOrMany<T> = T | readonly T[];

export function memoryClient<P>(calls: Calls, collection: string, tenant: TenantName) {
  const bind = new Binder<P, 'collection' | 'tenant'>(calls, { collection, tenant });
  const remember = bind.subject('MemoryService.Remember', 'memories');
  return {
    /** Stores texts or whole memories: all of them, or none. The first call creates the collection. */
    remember: (
      memories: OneOrMany<string | MemoryInput<P>>,
      options?: Parameters<typeof remember>[1],
    ): Promise<RememberResponse> => remember([memories].flat(), options),
    /** The memories that are most relevant to a query, and then the most `recent`. The query may be empty. */
    recall: bind.subject('MemoryService.Recall', 'query'),
    /** The memories of these ids that exist, in the order asked. */
    get: bind.subject('MemoryService.GetMemories', 'ids'),
    /** Yields every memory that matches, the newest first. */
    list: bind.items('MemoryService.ListMemories', 'memories'),
    /** One page of `list`. */
    listPage: bind.request('MemoryService.ListMemories'),
    /** Raises or lowers the confidence of the procedure of this id, by its `success`. */
    reinforce: bind.subject('MemoryService.Reinforce', 'id'),
    /** Reads the note of this name. One that does not exist is a NotFoundError. */
    readNote: bind.subject('MemoryService.ReadNote', 'name'),
    /** Creates the note of this name, or overwrites it whole with `text`. */
    writeNote: bind.subject('MemoryService.WriteNote', 'name'),
    /** Deletes by exactly one of `ids`, `scopes` and `all`. */
    forget: bind.request('MemoryService.Forget'),
    /** Yields the tenant's changes, the newest first. */
    audit: bind.items('MemoryService.ListAudit', 'entries'),
    /** One page of `audit`. */
    auditPage: bind.request('MemoryService.ListAudit'),
  };
}

export type MemoryClient<P = Payload> = ReturnType<typeof memoryClient<P>>;
