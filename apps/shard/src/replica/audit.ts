import { type Call, Status, StatusError } from '@nearcast/platform';
import { bytesOf, NO_BYTES } from '@nearcast/proto';
import {
  CollectionSpec,
  type GetTotalsRequest,
  type GetTotalsResponse,
  type InspectRequest,
  type InspectResponse,
  type MarkRequest,
  type MarkResponse,
  type RecountResponse,
  Tally,
} from '@nearcast/proto/internal';
import { CorruptionError, type Reader } from '@nearcast/store';
import { crc32 } from '@node-rs/crc32';
import type { Layout } from '../state/layout';
import { hasCopyOn } from '../state/point-table';
import { digestOf, emptyTally, toggleChecksum } from '../state/tally';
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
    for (const collection of (await view.layout.catalog.loadAll(snapshot, CollectionSpec)).keys()) {
      const kept = tallies.get(collection) ?? emptyTally();
      const counted = await count(snapshot, view.layout, { shard, collection }, call);
      response.kept.push({ collection, tally: kept });
      response.counted.push({ collection, tally: { ...counted, changes: kept.changes } });
    }
    return response;
  } catch (error) {
    throw error instanceof CorruptionError ? dataLoss(error) : error;
  } finally {
    await snapshot.close();
  }
}

async function count(
  reader: Reader,
  layout: Layout,
  { shard, collection }: { shard: number; collection: number },
  call: Call,
): Promise<Tally> {
  const tally = emptyTally();
  for await (const tenant of layout.tenants(reader, collection)) {
    const records = layout.records(reader, { collection, tenant });
    for (const table of [records, layout.copies(reader, { collection, tenant })]) {
      for await (const page of table.pages(PAGE)) {
        call.throwIfDone();
        for await (const points of table.existing(page.map((row) => row.id))) {
          for (const { id, stored, vector } of points) {
            toggleChecksum(
              tally,
              id,
              digestOf(tenant, id, { ...stored, vectorChecksum: crc32(bytesOf(vector)) }),
            );
            tally.records += Number(table === records);
            tally.copies += Number(table !== records || hasCopyOn(stored, shard));
          }
        }
      }
    }
  }
  return tally;
}

export function inspect(replica: Replica, request: InspectRequest): Promise<InspectResponse> {
  const { machine } = replica;
  const { target, ids } = request;
  replica.consensus.expectLeader();
  return replica.read(request, async () => {
    const { layout } = machine.view;
    const table = request.copies ? layout.copies(machine.state.store, target) : machine.records(target);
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
        checksum: stored ? crc32(stored.payload ?? NO_BYTES, stored.vectorChecksum) : 0,
        owners: stored?.placements.map(({ shard }) => shard).filter((shard) => shard !== machine.shard) ?? [],
        inFlight: machine.outbox.marksOf(target, [id]).length > 0,
      })),
    };
  });
}

function dataLoss(cause: CorruptionError): StatusError {
  return new StatusError(Status.DATA_LOSS, cause.message, { cause });
}
