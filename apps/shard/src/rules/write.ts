import { reusedRequestId } from '@nearcast/platform';
import { type CollectionSpec, RequestRecord, type WriteCommand } from '@nearcast/proto/internal';
import { SPREAD } from '../state/layout';
import { AGAIN, type Batch, type Outcome } from './batch';
import { deletePoints, deleteUnchanged } from './delete-points';
import { HOME_EPOCH, placementOf, placingEpochs } from './placements';
import { putPoints } from './put-points';
import { explain } from './refusals';
import { requestKey } from './requests';
import { SpreadWriter } from './spread-writer';
import { TenantWriter } from './tenant-writer';

type Result = NonNullable<RequestRecord['outcome']>;

/** Applies a client's write once, however often its request id is logged. */
export async function applyWrite(batch: Batch, command: WriteCommand, knownKey?: Buffer): Promise<Outcome> {
  const { layout, transaction } = batch;
  const { request, step } = command;
  const { target, fingerprint } = request;
  const spec = batch.specs.get(target.collection);
  if (spec === undefined) return AGAIN;

  const key = knownKey ?? requestKey(layout, spec, request);
  const kept = await transaction.get(key);
  const earlier = kept && RequestRecord.decode(kept);
  if (earlier !== undefined && Buffer.compare(earlier.fingerprint, fingerprint) !== 0) {
    return { case: 'refused', value: reusedRequestId(request.requestId) };
  }
  const first = earlier?.outcome;
  if (first !== undefined && first.case !== 'deletedSoFar') return outcomeOf(first, command);

  const assigned = [HOME_EPOCH, ...command.assignments.map((assignment) => assignment.epoch)];
  if (!step && !placingEpochs(spec, target.tenant).every((epoch) => assigned.includes(epoch))) return AGAIN;

  const writer =
    target.tenant === SPREAD
      ? new SpreadWriter(batch, spec)
      : await TenantWriter.open(batch, spec, target.tenant);
  const { result, isOutdated } = step
    ? await deleteUnchanged(writer, step, first?.value ?? 0)
    : { result: await perform(writer, command, spec), isOutdated: false };
  writer.close();

  transaction.put(key, RequestRecord.encode({ fingerprint, outcome: result }));
  if (earlier === undefined) {
    const age = layout.requestAges.key(batch.head.timeMs, batch.logIndex);
    transaction.put(age, key.subarray(layout.requests.prefix.length));
  }
  return isOutdated ? AGAIN : outcomeOf(result, command);
}

function outcomeOf(result: Result, { request }: WriteCommand): Outcome {
  if (result.case === 'refused') return { case: 'refused', value: explain(result.value, request) };
  return result.case === 'done' ? result : { case: 'stepped' };
}

async function perform(
  writer: SpreadWriter | TenantWriter,
  { request, assignments }: WriteCommand,
  spec: CollectionSpec,
): Promise<Result> {
  const { operation, target } = request;
  const done = (deleted: number): Result => ({ case: 'done', value: { versions: [], deleted } });
  if (operation?.case === 'upsert' || operation?.case === 'update') {
    const epochs = placingEpochs(spec, target.tenant);
    return putPoints(writer, {
      mode: operation.case,
      points: operation.value.points,
      place: (nth) => epochs.map((epoch) => placementOf(epoch, assignments, nth, writer.batch.shard)!),
    });
  }
  if (operation?.case === 'delete') return done(await deletePoints(writer, operation.value.ids));
  if (writer instanceof TenantWriter) {
    if (operation?.case === 'setQuota') {
      writer.quota = operation.value.quota;
      return done(0);
    }
    if (operation?.case === 'deleteTenant') writer.quota = undefined;
    if (operation?.case === 'deleteTenant' || operation?.case === 'deleteAll')
      return done(await writer.clear());
  }
  throw new Error('the log holds a kind of write that this version does not know; upgrade the node');
}
