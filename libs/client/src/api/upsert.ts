import { type BatchedWrite, writeInBatches } from '../calls/batches';
import type { Calls } from '../calls/calls';
import type { BatchOptions } from '../calls/options';
import type { PointInput, UpsertRequest, UpsertResponse } from '../generated/messages';
import type { Payload } from '../messages/values';

export type PointSource<P = Payload> = Iterable<PointInput<P>> | AsyncIterable<PointInput<P>>;

export interface UpsertOptions
  extends BatchOptions, Omit<UpsertRequest, 'collection' | 'tenant' | 'points'> {}

const UPSERT: BatchedWrite = {
  rpc: 'PointService.Upsert',
  method: 'upsert',
  field: 'points',
  type: 'PointInput',
  keyOf: ({ id }) => id,
};

export async function upsert(
  calls: Calls,
  scope: Pick<UpsertRequest, 'collection' | 'tenant'>,
  source: PointSource<unknown>,
  options?: UpsertOptions,
): Promise<UpsertResponse> {
  const responses = await writeInBatches(calls, UPSERT, scope, source, options);
  const versions = responses.flatMap((response) => response.versions as number[]);
  return { upserted: versions.length, versions };
}
