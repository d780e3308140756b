import { slotOf, SlotSet } from '@nearcast/placement';
import { reusedRequestId } from '@nearcast/platform';
import {
  type CollectionSpec,
  type DeletionStep,
  RequestRecord,
  type RequestShare,
  type WriteCommand,
} from '@nearcast/proto/internal';
import { SPREAD } from '../state/layout';
import { setOf } from '../state/slots';
import { AGAIN, type Batch, MOVED, type Outcome, STEPPED } from './batch';
import { noteResult } from './consign';
import { deletePoints, deleteUnchanged } from './delete-points';
import { outdatedRead } from './outdated-read';
import { HOME_EPOCH, placementOf, placingEpochs } from './placements';
import { addEdges, removeEdges } from './put-edges';
import { putPoints } from './put-points';
import { explain } from './refusals';
import { idsOf, narrowed, requestKey } from './requests';
import { concerns, deletedBy, isOfRequest, keepResult, mergeShares, recall, type Result } from './shares';
import { SpreadWriter } from './spread-writer';
import { TenantWriter } from './tenant-writer';
import { appendToTrail } from './trail';

interface Write {
  batch: Batch;
  spec: CollectionSpec;
  command: WriteCommand;
  /** What is kept of this request, from here or from the earlier homes of its slots. */
  earlier: RequestShare[];
  /** @param slot That of a whole tenant. */
  keep(share: Omit<RequestShare, 'fingerprint'>, slot?: number): void;
}

/** Applies a client's write once, however often its request id is logged, and on whichever shards. */
export async function applyWrite(batch: Batch, command: WriteCommand, knownKey?: Buffer): Promise<Outcome> {
  const { request, step } = command;
  const { target, fingerprint } = request;
  const spec = batch.specs.get(target.collection);
  if (spec === undefined) return AGAIN;

  const key = knownKey ?? requestKey(batch.layout, spec, request);
  const kept = await batch.transaction.get(key);
  const shares = kept ? RequestRecord.decode(kept).shares : [];
  const earlier = shares.filter((share) => isOfRequest(share, fingerprint));
  if (earlier.length === 0 && shares.length > 0)
    return { case: 'refused', value: reusedRequestId(request.requestId) };

  const keep: Write['keep'] = (part, slot) => {
    const share = { fingerprint, ...part };
    const { leaving } = batch.slots;
    keepResult(batch, key, mergeShares(shares, [share]), kept === undefined);
    if (slot === undefined ? concerns(share, leaving) : leaving.has(slot)) noteResult(batch, spec.id, key);
  };
  const write = { batch, spec, command, earlier, keep };
  if (target.tenant !== SPREAD) return writeTenant(write);
  return step ? deleteSpread(write, step) : writeSpread(write);
}

async function writeTenant(write: Write): Promise<Outcome> {
  const { batch, spec, command, earlier } = write;
  const { request, step } = command;
  const slot = slotOf(spec.name, request.target.tenant);
  if (!batch.slots.owned.has(slot)) return MOVED;
  const first = earlier[0]?.outcome;
  if (first !== undefined && first.case !== 'deletedSoFar') return outcomeOf(first, command);

  const writer = await TenantWriter.open(batch, spec, request.target.tenant);
  let result: Result;
  let isOutdated = false;
  if (step === undefined) {
    const outdated = await outdatedRead(writer, request);
    if (outdated !== undefined) return outdated;
    result = await performOnTerms(writer, command);
  } else {
    const taken = await deleteUnchanged(writer, step);
    await appendToTrail(writer, request.terms?.trailEntry, taken.deleted);
    const deleted = (first?.value ?? 0) + taken.deleted;
    result = taken.isOver ? deletion(deleted) : { case: 'deletedSoFar', value: deleted };
    isOutdated = taken.isOutdated;
  }
  writer.close();
  write.keep({ outcome: result, slots: [] }, slot);
  return isOutdated ? AGAIN : outcomeOf(result, command);
}

/** A retry may bring points that were written elsewhere, along with some that were not written at all. */
async function writeSpread(write: Write): Promise<Outcome> {
  const { batch, spec, command, earlier } = write;
  const slots: number[] = [];
  await batch.pace.forEach(idsOf(command.request), (id) => slots.push(slotOf(spec.name, id)));
  if (!slots.every((slot) => batch.slots.owned.has(slot))) return MOVED;

  const recalled = earlier.length > 0 ? recall(earlier, slots) : undefined;
  if (recalled === undefined || (!recalled.refused && recalled.isKnown.includes(false))) {
    const assigned = [HOME_EPOCH, ...command.assignments.map((assignment) => assignment.epoch)];
    if (!placingEpochs(spec).every((epoch) => assigned.includes(epoch))) return AGAIN;
    const isFresh = (nth: number): boolean => recalled?.isKnown[nth] !== true;
    const writer = new SpreadWriter(batch, spec);
    const fresh = recalled ? narrowed(command, isFresh) : command;
    const outdated = await outdatedRead(writer, fresh.request);
    if (outdated !== undefined) return outdated;
    const outcome = await performOnTerms(writer, fresh);
    writer.close();
    const share = {
      fingerprint: command.request.fingerprint,
      outcome,
      slots: slots.filter((_, nth) => isFresh(nth)),
    };
    write.keep(share);
    if (recalled === undefined) return outcomeOf(outcome, command);
    earlier.push(share);
  }
  const { response, refused } = recall(earlier, slots);
  if (refused === undefined) return { case: 'done', value: response };
  const { code, message } = explain(refused.refusal, command.request);
  const elsewhere =
    'the request was refused when it was first sent, for a point that has since moved to another shard';
  return { case: 'refused', value: { code, message: refused.isHere ? message : elsewhere } };
}

/** The steps of one pass are all taken over the same slots. A slot in which the deletion is over is left alone. */
async function deleteSpread(write: Write, step: DeletionStep): Promise<Outcome> {
  const { batch, spec, command, earlier } = write;
  const { owned } = batch.slots;
  if (!batch.slots.matches(command.request.target.slotsDigest ?? owned.digest)) return MOVED;
  const finished = earlier.reduce((all, share) => all.union(setOf(share.finished)), SlotSet.NONE);
  const reported = earlier.filter((share) => owned.has(share.slots[0]!));
  const deletedSoFar = reported.reduce((sum, share) => sum + deletedBy(share), 0);
  if (owned.minus(finished).isEmpty) return deletion(deletedSoFar);

  const writer = new SpreadWriter(batch, spec);
  const isSpared = (id: string): boolean => !finished.isEmpty && finished.has(slotOf(spec.name, id));
  const { deleted, isOver, isOutdated } = await deleteUnchanged(writer, step, isSpared);
  await appendToTrail(writer, command.request.terms?.trailEntry, deleted);
  writer.close();
  const [own] = reported;
  write.keep({
    outcome: { case: 'deletedSoFar', value: (own ? deletedBy(own) : 0) + deleted },
    slots: own?.slots ?? [owned.bounds[0]!],
    finished: isOver ? owned : SlotSet.NONE,
  });
  if (isOver) return deletion(deletedSoFar + deleted);
  return isOutdated ? AGAIN : STEPPED;
}

function deletion(deleted: number): Result & Outcome {
  return { case: 'done', value: { versions: [], deleted } };
}

function outcomeOf(result: Result, { request }: WriteCommand): Outcome {
  if (result.case === 'refused') return { case: 'refused', value: explain(result.value, request) };
  return result.case === 'done' ? result : STEPPED;
}

async function performOnTerms(writer: SpreadWriter | TenantWriter, command: WriteCommand): Promise<Result> {
  const { terms, operation } = command.request;
  // Deleting a whole tenant's part takes its trail along, and leaves nothing to append to.
  const dropsPart = operation?.case === 'deleteAll' || operation?.case === 'deleteTenant';
  const result = await perform(writer, command);
  if (terms === undefined || dropsPart || result.case !== 'done') return result;
  await appendToTrail(writer, terms.trailEntry, result.value.versions.length + result.value.deleted);
  return { case: 'done', value: { ...result.value, receipt: terms.receipt } };
}

async function perform(
  writer: SpreadWriter | TenantWriter,
  { request, assignments, versionFloor = 0 }: WriteCommand,
): Promise<Result> {
  const { operation, target } = request;
  if (operation?.case === 'upsert' || operation?.case === 'update') {
    const { head } = writer.batch;
    head.lastVersion = Math.max(head.lastVersion, versionFloor);
    const epochs = placingEpochs(writer.spec, target.tenant);
    return putPoints(writer, {
      mode: operation.case,
      points: operation.value.points,
      place: (nth) => epochs.map((epoch) => placementOf(epoch, assignments, nth, writer.batch.shard)!),
    });
  }
  if (operation?.case === 'delete') return deletion(await deletePoints(writer, operation.value.ids));
  if (operation?.case === 'addEdges') return addEdges(writer, operation.value.edges);
  if (operation?.case === 'removeEdges') return deletion(await removeEdges(writer, operation.value.edges));
  if (writer instanceof TenantWriter) {
    if (operation?.case === 'setQuota') {
      writer.quota = operation.value.quota;
      return deletion(0);
    }
    if (operation?.case === 'deleteTenant') writer.quota = undefined;
    if (operation?.case === 'deleteTenant' || operation?.case === 'deleteAll')
      return deletion(await writer.clear());
  }
  throw new Error('the log holds a kind of write that this version does not know; upgrade the node');
}
