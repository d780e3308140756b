import type { Call } from '@nearcast/platform';
import { bytesOf } from '@nearcast/proto';
import {
  type CollectionSpec,
  type Edge,
  type PartTotals,
  StoredPoint,
  type Tally,
} from '@nearcast/proto/internal';
import { decodeKey, encodeKey, pages, type Reader } from '@nearcast/store';
import { crc32 } from '@node-rs/crc32';
import { BEFORE_EDGES, BY_TARGET, textOfName } from './edge-table';
import { COPIES, type Layout, RECORDS } from './layout';
import { hasCopyOn } from './point-table';
import { countEdge, countPoint, countTenant, digestOf, emptyTally, sizeOf, toggleChecksum } from './tally';
import { tenantsAfter } from './tenants';

const PAGE = { rows: 512, bytes: 4 * 1024 * 1024 };

/**
 * Works out a collection's totals anew from every row of one instant. What rows cannot tell, such as the last change,
 * is taken from the kept totals. An index by time or by target is checked by adding each row that it should have and each that it
 * has to a checksum, where equal ones cancel out.
 */
export class Recount {
  private readonly tally = emptyTally();

  constructor(
    private readonly rows: { reader: Reader; layout: Layout; shard: number },
    private readonly spec: CollectionSpec,
    private readonly call: Call,
  ) {}

  async run(kept: Tally): Promise<Tally> {
    const { tally } = this;
    const { reader, layout } = this.rows;
    const collection = this.spec.id;
    const records = await this.count(RECORDS, kept.records);
    const guests = await this.count(COPIES, kept.guests);
    const toggleDue = (tenant: string, key: Buffer): void =>
      toggleChecksum(tally, tenant, digestOf(tenant, key));
    const schedule = layout.schedule(collection);

    for await (const { tenant, record } of tenantsAfter(reader, layout, { collection, tenant: '' })) {
      const { part, totals } = record;
      countTenant(
        tally,
        tenant,
        part === 0 ? record : { ...record, totals: await this.count(part, totals) },
        1,
      );
      if (totals.nextExpiryMs !== 0) toggleDue(tenant, schedule.key(totals.nextExpiryMs, part));
    }
    for await (const page of pages(reader, schedule.range(), PAGE)) {
      for (const { key, value } of page) toggleDue(value.toString(), key);
    }
    const { changes, removals, tenantExpiryMs, textRevision } = kept;
    return { ...tally, records, guests, changes, removals, tenantExpiryMs, textRevision };
  }

  private async count(part: number, kept: PartTotals): Promise<PartTotals> {
    const { tally, spec } = this;
    const { reader, layout, shard } = this.rows;
    const table = layout.table(reader, { collection: spec.id, part });
    const totals: PartTotals = {
      ...kept,
      points: 0,
      bytes: 0,
      checksum: 0,
      trail: undefined,
      edges: undefined,
    };
    const note = (id: string, digest: number): void => {
      if (part <= RECORDS) toggleChecksum(tally, id, digest);
    };
    const toggleExpiry = (id: string, timeMs: number, value: Buffer): void => {
      // An expired copy leaves the index before its home retires it.
      const mayHaveLeft = part === COPIES && (kept.nextExpiryMs === 0 || timeMs <= kept.nextExpiryMs);
      if (timeMs === 0 || mayHaveLeft) return;
      const digest = digestOf(`${timeMs}:${id}`, value);
      totals.checksum = (totals.checksum ^ digest) >>> 0;
      note(id, digest);
    };

    for await (const page of table.pages(PAGE)) {
      this.call.throwIfDone();
      for await (const points of table.existing(page.map((row) => row.id))) {
        for (const { id, stored, vector } of points) {
          const digest = digestOf(
            id,
            StoredPoint.encode({ ...stored, vectorChecksum: crc32(bytesOf(vector)) }),
          );
          const bytes = sizeOf(id, stored, spec.settings.dimension);
          countPoint(totals, id, { digest, bytes }, 1);
          note(id, digest);
          tally.copies += Number(part === COPIES || hasCopyOn(stored, shard));
          toggleExpiry(id, stored.expiresAtMs, encodeKey(bytes));
        }
      }
    }
    for await (const page of pages(reader, table.expiries.range(), PAGE)) {
      for (const { key, value } of page) {
        const [timeMs, id] = decodeKey(key).slice(-2) as [number, string];
        toggleExpiry(id, timeMs, value);
      }
    }
    await this.countEdges(part, totals, note);
    return totals;
  }

  private async countEdges(
    part: number,
    totals: PartTotals,
    note: (id: string, digest: number) => void,
  ): Promise<void> {
    const { reader, layout } = this.rows;
    const table = layout.edges(reader, { collection: this.spec.id, part });
    const toggleByTarget = (edge: Edge): void => {
      const digest = digestOf(textOfName(edge), encodeKey(edge.fromBirth, edge.toBirth));
      totals.checksum = (totals.checksum ^ digest) >>> 0;
      note(edge.from, digest);
    };
    for await (const page of table.pages(BEFORE_EDGES, PAGE)) {
      this.call.throwIfDone();
      for (const edge of page) {
        note(edge.from, countEdge(totals, edge, 1));
        toggleByTarget(edge);
      }
    }
    for await (const page of pages(reader, table.keys.range(BY_TARGET), PAGE)) {
      for (const row of page) toggleByTarget(table.decode(row));
    }
  }
}
