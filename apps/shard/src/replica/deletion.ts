import { type Call, refusalError } from '@nearcast/platform';
import { NO_BYTES } from '@nearcast/proto';
import type { DeletionStep, WriteRequest, WriteResponse } from '@nearcast/proto/internal';
import { SPREAD } from '../state/layout';
import { claimOf, slotsMoved } from './ownership';
import type { Replica } from './replica';

const POINTS_A_STEP = 4096;
const PAGE = { rows: 1024, bytes: 4 * 1024 * 1024 };

/**
 * Deletes the points that match a filter, or without one all of them, in order of id. Applying reads no index, so the
 * leader chooses each step's points and logs them with their versions. The request's kept result adds up the steps.
 * Its place is not kept, since that is an id: a retry starts again, and finds only what is left.
 *
 * Writes could keep it from ending, by changing a chosen point again and again or by adding points ahead of it. They
 * are held back while a step is repeated, and once it has passed more points than the tenant had at the start.
 */
export async function deleteInSteps(
  replica: Replica,
  request: WriteRequest,
  filter: Uint8Array | undefined,
  call: Call,
): Promise<WriteResponse> {
  const { outbox, view } = replica.machine;
  const target = { ...request.target, slotsDigest: request.target.slotsDigest ?? view.slots.owned.digest };
  const claim = claimOf({ target }, replica.spec(target));
  const totals =
    target.tenant === SPREAD
      ? view.tallies.get(target.collection)?.records
      : (await view.tenants.get(target)).totals;
  let allowance = totals?.points ?? 0;
  let release: (() => void) | undefined;
  // A step needs only the request's identity, and a filter may take megabytes.
  const identity = { ...request, target, operation: undefined };
  try {
    for (let after = ''; ;) {
      const step = await chooseStep(replica, identity, filter, after, call);
      await replica.admit(claim, call);
      const outcome = await replica.propose(
        { case: 'write', value: { request: identity, assignments: [], step } },
        call,
      );
      if (outcome.case === 'moved') throw slotsMoved();
      if (outcome.case === 'refused') throw refusalError(outcome.value);
      if (outcome.case === 'stepped') {
        after = step.ids.at(-1) ?? after;
        allowance -= step.ids.length;
      }
      if (outcome.case === 'again' || allowance < 0) {
        release ??= replica.holds.take(target);
      } else {
        release?.();
        release = undefined;
      }
      if (target.tenant === SPREAD) await replica.delivered(outbox.allMarks(), call);
      if (outcome.case === 'done') return outcome.value;
    }
  } finally {
    release?.();
  }
}

async function chooseStep(
  replica: Replica,
  { target }: WriteRequest,
  filter: Uint8Array | undefined,
  after: string,
  call: Call,
): Promise<DeletionStep> {
  const { machine } = replica;
  const page = await replica.read({ target }, call, () =>
    replica.inTenant(target, async (part) => {
      if (filter === undefined) {
        const rows = await machine.table(part).page(after, PAGE);
        return {
          points: rows.map(({ id, stored }) => ({ id, version: stored.version })),
          more: rows.length > 0,
        };
      }
      const start = after === '' ? undefined : { orderKey: NO_BYTES, id: after };
      const listing = { filter, after: start, limit: POINTS_A_STEP, payloadBytes: undefined };
      return machine.partitions.get(part).list(listing, () => call.done);
    }),
  );
  const points: { id: string; version: number }[] = page?.points ?? [];
  return {
    ids: points.map(({ id }) => id),
    versions: points.map(({ version }) => version),
    last: page?.more !== true,
  };
}
