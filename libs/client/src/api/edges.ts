import { type BatchedWrite, writeInBatches } from '../calls/batches';
import type { Calls } from '../calls/calls';
import type { BatchOptions } from '../calls/options';
import type { AddEdgesRequest, AddEdgesResponse, EdgeInit, EdgeKey } from '../generated/messages';
import { tagOf } from '../messages/flaw';
import type { Payload } from '../messages/values';

export type EdgeSource<E = Payload> = Iterable<EdgeInit<E>> | AsyncIterable<EdgeInit<E>>;

export interface AddEdgesOptions
  extends BatchOptions, Omit<AddEdgesRequest, 'collection' | 'tenant' | 'edges'> {}

const ADD_EDGES: BatchedWrite = {
  rpc: 'GraphService.AddEdges',
  method: 'addEdges',
  field: 'edges',
  type: 'Edge',
  keyOf: ({ source, label, target }) => JSON.stringify([source, label, target]),
};

export async function addEdges(
  calls: Calls,
  scope: Pick<AddEdgesRequest, 'collection' | 'tenant'>,
  source: EdgeSource<unknown>,
  options?: AddEdgesOptions,
): Promise<AddEdgesResponse> {
  const responses = await writeInBatches(calls, ADD_EDGES, scope, source, options);
  return { added: responses.reduce((sum, { added }) => sum + (added as number), 0) };
}

/** A whole edge passes the compiler as its key, so it must pass the request's check too. */
export function withoutProperties(edge: EdgeKey): EdgeKey {
  return tagOf(edge) === 'Object' ? ({ ...edge, properties: undefined } as EdgeKey) : edge;
}
