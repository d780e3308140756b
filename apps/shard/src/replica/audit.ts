import { slotOf } from '@nearcast/placement';
import { type Call, Status, StatusError } from '@nearcast/platform';
import { NO_BYTES } from '@nearcast/proto';
import {
  CollectionSpec,
  type GetTotalsRequest,
  type GetTotalsResponse,
  type InspectRequest,
  type InspectResponse,
  type MarkRequest,
  type MarkResponse,
  type RecountResponse,
  type StoredPoint,
  Tally,
} from '@nearcast/proto/internal';
import { CorruptionError } from '@nearcast/store';
import { crc32 } from '@node-rs/crc32';
import { COPIES, RECORDS } from '../state/layout';
import { Recount } from '../state/recount';
import { emptyTally } from '../state/tally';
import type { Replica } from './replica';

const PAGE = { rows: 512, bytes: 4 * 1024 * 1024 };

export async function mark(replica: Replica, request: MarkRequest, call: Call): Promise<MarkResponse> {
  await replica.propose({ case: 'mark', value: request.mark }, call);
  return {};
}

export async function getTotals(replica: Replica, request: GetTotalsRequest): Promise<GetTotalsResponse> {
  const { role, failure } = replica.consensus.group.status();
  if (role === 'stopped' && failure instanceof CorruptionError) throw dataLoss(failure);
  await replica.consensus.read();
  const totals = replica.machine.marks.get(request.mark);
  if (totals === undefined) throw new StatusError(Status.NOT_FOUND, 'it was restarted or refilled meanwhile');
  return totals;
}

/** Reads one snapshot, so writes go on meanwhile. */
export async function recount({ machine }: Replica, call: Call): Promise<RecountResponse> {
  const { view, shard } = machine;
  const snapshot = await machine.state.store.snapshot();
  try {
    machine.expectView(view);
    const tallies = await view.layout.tallies.loadAll(snapshot, Tally);
    const response: RecountResponse = { kept: [], counted: [] };
    for (const [collection, spec] of await view.layout.catalog.loadAll(snapshot, CollectionSpec)) {
      const kept = tallies.get(collection) ?? emptyTally();
      const counted = await new Recount({ reader: snapshot, layout: view.layout, shard }, spec, call).run(
        kept,
      );
      response.kept.push({ collection, tally: kept });
      response.counted.push({ collection, tally: counted });
    }
    return response;
  } catch (error) {
    throw error instanceof CorruptionError ? dataLoss(error) : error;
  } finally {
    await snapshot.close();
  }
}

export function inspect(replica: Replica, request: InspectRequest, call: Call): Promise<InspectResponse> {
  const { machine } = replica;
  const { ids } = request;
  replica.consensus.expectLeader();
  return replica.read(request, call, async ({ id: collection, name }) => {
    const { ownership, view } = machine;
    const since = ownership.moment;
    const { owned } = view.slots;
    const isHome = (slot: number): boolean => owned.has(slot) && ownership.holds({ slots: [slot] }, since);
    const table = machine.table({ collection, part: request.copies ? COPIES : RECORDS });
    const rows =
      ids.length > 0
        ? (await table.stored(ids)).map((stored, i) => ({ id: ids[i]!, stored }))
        : await table.page(request.after, PAGE);
    // A row can be read a moment before its batch has been announced to the outbox.
    await replica.consensus.read();
    return {
      points: rows.map(({ id, stored }) => ({
        id,
        version: stored?.version ?? 0,
        checksum: stored ? contentChecksum(stored) : 0,
        owners: stored?.placements.map(({ shard }) => shard).filter((shard) => shard !== machine.shard) ?? [],
        inFlight: machine.outbox.marksOf(collection, [id]).length > 0,
        isHome: isHome(slotOf(name, id)),
      })),
    };
  });
}

/** Of what a record and its copy share. Each has its expiry in the time of its own shard. */
function contentChecksum({ payload = NO_BYTES, vectorChecksum, expiresAtMs }: StoredPoint): number {
  return crc32(expiresAtMs === 0 ? 'lasts' : 'expires', crc32(payload, vectorChecksum));
}

function dataLoss(cause: CorruptionError): StatusError {
  return new StatusError(Status.DATA_LOSS, cause.message, { cause });
}
