import { Status } from '@nearcast/platform';
import { type Clearing, RequestRecord, type WriteCommand } from '@nearcast/proto/internal';
import { encodeKey } from '@nearcast/store';
import { AGAIN, type Batch, type Outcome } from './batch';
import { clearSome, deletePoints } from './delete-points';
import { HOME_EPOCH, placementOf } from './placements';
import { putPoints } from './put-points';
import { RecordWriter } from './record-writer';

/** Applies a client's write once, however often its request id is logged. */
export async function applyWrite(batch: Batch, command: WriteCommand, logIndex: number): Promise<Outcome> {
  const { layout, transaction } = batch;
  const { target, requestId, fingerprint } = command.request;
  const epochs = batch.specs.get(target.collection)?.writeEpochs;
  if (epochs === undefined) return AGAIN;

  const name = [target.collection, target.tenant, requestId];
  const key = layout.requests.key(...name);
  const kept = await transaction.get(key);
  const earlier = kept && RequestRecord.decode(kept);
  if (earlier !== undefined && Buffer.compare(earlier.fingerprint, fingerprint) !== 0) {
    const message = `request_id ${JSON.stringify(requestId)} was already used for a different request`;
    return { case: 'refused', value: { code: Status.INVALID_ARGUMENT, message } };
  }
  if (earlier?.outcome !== undefined && earlier.outcome.case !== 'clearing') return earlier.outcome;

  const assigned = [HOME_EPOCH, ...command.assignments.map((assignment) => assignment.epoch)];
  if (!epochs.every((epoch) => assigned.includes(epoch))) return AGAIN;

  const outcome = await perform(batch, command, epochs, earlier?.outcome?.value);
  transaction.put(key, RequestRecord.encode({ fingerprint, outcome }));
  if (earlier === undefined)
    transaction.put(layout.expiries.key(batch.head.timeMs, logIndex), encodeKey(...name));
  return outcome === undefined || outcome.case === 'clearing' ? AGAIN : outcome;
}

async function perform(
  batch: Batch,
  { request, assignments }: WriteCommand,
  epochs: readonly number[],
  progress: Clearing | undefined,
): Promise<RequestRecord['outcome']> {
  const writer = new RecordWriter(batch, request.target);
  const { operation } = request;
  switch (operation?.case) {
    case 'upsert':
    case 'update':
      return putPoints(batch, writer, {
        mode: operation.case,
        points: operation.value.points,
        place: (nth) => epochs.map((epoch) => placementOf(epoch, assignments, nth, batch.shard)!),
      });
    case 'delete':
      return deletePoints(writer, operation.value.ids);
    case 'deleteAll':
      return clearSome(writer, progress);
    case undefined:
      throw new Error('the log holds a kind of write that this version does not know; upgrade the node');
  }
}
