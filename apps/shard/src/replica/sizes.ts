/** The sizes of tenants and collections, without their expired points. No index is loaded. */
import type { Call } from '@nearcast/platform';
import {
  type CollectionStats,
  type DescribeRequest,
  type DescribeResponse,
  type GetTenantRequest,
  type GetTenantResponse,
  type ListTenantsRequest,
  type ListTenantsResponse,
  Tally,
  type TenantRecord,
  type TenantStats,
} from '@nearcast/proto/internal';
import { pages, type Reader } from '@nearcast/store';
import { dueRange, earliest, isDue, liveSize, nextExpiryOf, type Size } from '../state/expiry';
import { type Layout, RECORDS, SPREAD } from '../state/layout';
import { emptyTally, sizeWithoutTrail } from '../state/tally';
import { decodeTenant, type TenantName, tenantsAfter } from '../state/tenants';
import type { Replica } from './replica';

const SCHEDULE_PAGE = { rows: 64 };

/** The rows of one instant, and a time that was taken before it. */
interface Moment {
  reader: Reader;
  layout: Layout;
  timeMs: number;
}

function atOneMoment<T>(replica: Replica, work: (moment: Moment) => Promise<T>): Promise<T> {
  const { view, clock } = replica.machine;
  const timeMs = clock.readTimeMs;
  return replica.inSnapshot((reader) => work({ reader, layout: view.layout, timeMs }));
}

async function statsOf(moment: Moment, name: TenantName, record: TenantRecord): Promise<TenantStats> {
  const table = moment.layout.table(moment.reader, { collection: name.collection, part: record.part });
  return toStats(name.tenant, record, await liveSize(table, record.totals, moment.timeMs));
}

function toStats(name: string, { totals, quota }: TenantRecord, size: Size): TenantStats {
  return { name, ...size, quota, hasTrail: totals.trail && true };
}

function exists({ points, quota, hasTrail = false }: TenantStats): boolean {
  return points > 0 || quota !== undefined || hasTrail;
}

async function readTally({ reader, layout }: Moment, collection: number): Promise<Tally> {
  const row = await reader.get(layout.tallies.key(collection));
  return row === undefined ? emptyTally() : Tally.decode(row);
}

/** Within `Replica.read`. It reads rows only while expired points wait to be reclaimed. */
export async function sizeOfTenant(replica: Replica, name: TenantName): Promise<TenantStats> {
  const { view, clock } = replica.machine;
  const { collection, tenant } = name;
  const spread = (tally = emptyTally()): TenantRecord => ({ part: RECORDS, totals: tally.records });
  const kept = tenant === SPREAD ? spread(view.tallies.get(collection)) : await view.tenants.get(name);
  if (!isDue(kept.totals.nextExpiryMs, clock.readTimeMs))
    return toStats(tenant, kept, sizeWithoutTrail(kept.totals));
  return atOneMoment(replica, async (moment) => {
    const record =
      tenant === SPREAD
        ? spread(await readTally(moment, collection))
        : decodeTenant(await moment.reader.get(moment.layout.tenants(collection).key(tenant)));
    return statsOf(moment, name, record);
  });
}

export function getTenant(
  replica: Replica,
  request: GetTenantRequest,
  call: Call,
): Promise<GetTenantResponse> {
  return replica.read(request, call, async () => {
    const tenant = await sizeOfTenant(replica, request.target);
    return exists(tenant) ? { tenant } : {};
  });
}

export function listTenants(
  replica: Replica,
  request: ListTenantsRequest,
  call: Call,
): Promise<ListTenantsResponse> {
  return replica.read(request, call, async ({ id: collection }) => {
    await replica.time.prepareRead(replica.machine.view.expiring.get(collection) ?? 0, false, call);
    return atOneMoment(replica, async (moment) => {
      const tenants: TenantStats[] = [];
      const after = { collection, tenant: request.after };
      for await (const { tenant, record } of tenantsAfter(moment.reader, moment.layout, after)) {
        call.throwIfDone();
        const stats = await statsOf(moment, { collection, tenant }, record);
        if (!exists(stats)) continue;
        if (tenants.length >= Math.max(1, request.limit)) return { tenants, more: true };
        tenants.push(stats);
      }
      return { tenants, more: false };
    });
  });
}

export async function describe(
  replica: Replica,
  request: DescribeRequest,
  call: Call,
): Promise<DescribeResponse> {
  const { machine } = replica;
  await replica.catchUp(undefined);
  return machine.consistently(async () => {
    const { specs, expiring } = machine.view;
    const claim = request.slotsDigest === undefined ? undefined : { digest: request.slotsDigest };
    const since = machine.ownership.moment;
    const asked =
      request.collections.length > 0 ? request.collections.filter((id) => specs.has(id)) : [...specs.keys()];
    const expiryMs = asked.reduce((soonest, id) => earliest(soonest, expiring.get(id) ?? 0), 0);
    await replica.time.prepareRead(expiryMs, false, call);
    const collections: CollectionStats[] = [];
    for (const collection of asked) {
      const { records, copies, changes, tenants, tenantRecords } = await liveTally(replica, collection, call);
      const summary = await machine.partitions.describe(collection, request.recallTargets);
      collections.push({
        collection,
        records: sizeWithoutTrail(records).points,
        copies,
        changes,
        tenants,
        tenantRecords,
        ...summary,
      });
    }
    machine.ownership.expect(claim, since);
    return { collections };
  });
}

async function liveTally(replica: Replica, collection: number, call: Call): Promise<Tally> {
  const { view, clock } = replica.machine;
  const kept = view.tallies.get(collection) ?? emptyTally();
  if (!isDue(nextExpiryOf(kept), clock.readTimeMs)) return kept;
  return atOneMoment(replica, async (moment) => {
    const { reader, layout, timeMs } = moment;
    const tally = await readTally(moment, collection);
    const records = layout.table(reader, { collection, part: RECORDS });
    tally.records = {
      ...tally.records,
      ...(await liveSize(records, tally.records, timeMs)),
      trail: undefined,
    };
    if (!isDue(tally.tenantExpiryMs, timeMs)) return tally;
    const due = dueRange(layout.schedule(collection), tally.tenantExpiryMs, timeMs);
    for await (const page of pages(reader, due, SCHEDULE_PAGE)) {
      call.throwIfDone();
      const names = page.map(({ value }) => value.toString());
      const rows = await reader.getMany(names.map((tenant) => layout.tenants(collection).key(tenant)));
      await Promise.all(
        rows.map(decodeTenant).map(async (record, i) => {
          const stats = await statsOf(moment, { collection, tenant: names[i]! }, record);
          tally.tenantRecords -= sizeWithoutTrail(record.totals).points - stats.points;
          tally.tenants -= Number(!exists(stats));
        }),
      );
    }
    return tally;
  });
}
