import { slotOf, type SlotSet } from '@nearcast/placement';
import { edgeBytes } from '@nearcast/platform';
import { NO_BYTES } from '@nearcast/proto';
import {
  type CollectionSpec,
  type Enlistment,
  type InventoryCursor,
  RequestRecord,
  type SlotItem,
  type TenantRecord,
} from '@nearcast/proto/internal';
import { pages, rangeAfter } from '@nearcast/store';
import { concerns } from '../rules/shares';
import { BEFORE_EDGES } from '../state/edge-table';
import { RECORDS, SPREAD } from '../state/layout';
import { sizeOf } from '../state/tally';
import { tenantsAfter } from '../state/tenants';
import type { ShardMachine } from './shard-machine';

const SCAN = { rows: 512, bytes: 2 * 1024 * 1024 };
const PAGE = { items: 1024, rowsSeen: 8192 };

const FIRST_ROW = { id: '', edge: undefined };
export const FIRST_CURSOR: InventoryCursor = { collection: 0, tenant: SPREAD, id: '', passedPoints: 0 };

/** Lists one page of what lies in the slots that are leaving. */
export class Inventory {
  private readonly items: SlotItem[] = [];
  private readonly cursor: InventoryCursor;
  private readonly slots: SlotSet;
  private bytes = 0;
  private rowsSeen = 0;

  constructor(
    private readonly machine: ShardMachine,
    after: InventoryCursor,
    private readonly pageBytes: number,
  ) {
    this.cursor = { ...after };
    this.slots = machine.view.slots.leaving;
  }

  async page(): Promise<Enlistment & { bytes: number }> {
    const isAll = (await this.listCollections()) && (await this.listResults());
    return { items: this.items, next: isAll ? undefined : this.cursor, bytes: this.bytes };
  }

  private get isFull(): boolean {
    return this.items.length >= PAGE.items || this.bytes >= this.pageBytes || this.rowsSeen >= PAGE.rowsSeen;
  }

  /** Like the methods below, it returns false if the page was full first. */
  private async listCollections(): Promise<boolean> {
    const { cursor } = this;
    if (cursor.result !== undefined) return true;
    for (const spec of [...this.machine.view.specs.values()].sort((a, b) => a.id - b.id)) {
      if (spec.id < cursor.collection) continue;
      if (spec.id > cursor.collection)
        Object.assign(cursor, { collection: spec.id, tenant: SPREAD, ...FIRST_ROW });
      if (!(await this.listCollection(spec))) return false;
    }
    return true;
  }

  private async listCollection(spec: CollectionSpec): Promise<boolean> {
    const { cursor } = this;
    const { view, state } = this.machine;
    const name = { collection: spec.id, tenant: cursor.tenant };
    const tally = view.tallies.get(spec.id);
    if (tally === undefined) return true;
    if (name.tenant === SPREAD) {
      if (!(await this.listPart(spec, { part: RECORDS, totals: tally.records }))) return false;
    } else if (this.slots.has(slotOf(spec.name, name.tenant))) {
      if (!(await this.listPart(spec, await view.tenants.get(name)))) return false;
    }
    if (tally.tenants === 0) return true;
    for await (const { tenant, record } of tenantsAfter(state.store, view.layout, name)) {
      if (this.isFull) return false;
      Object.assign(cursor, { tenant, ...FIRST_ROW });
      const slot = slotOf(spec.name, tenant);
      const { part, quota } = record;
      if (!this.see(slot, { case: 'tenant', value: { name: tenant, part, quota } }, tenant.length))
        cursor.passedPoints += record.totals.points;
      else if (!(await this.listPart(spec, record))) return false;
    }
    return true;
  }

  private async listPart(spec: CollectionSpec, { part, totals }: TenantRecord): Promise<boolean> {
    if (totals.points > 0 && this.cursor.edge === undefined && !(await this.listPoints(spec, part)))
      return false;
    return totals.edges === undefined || this.listEdges(spec, part);
  }

  private async listEdges(spec: CollectionSpec, part: number): Promise<boolean> {
    const { cursor } = this;
    const { tenant } = cursor;
    // Every page logs the cursor, which would bring the last point's id back after its purge.
    cursor.id = '';
    const table = this.machine.edges({ collection: spec.id, part });
    for await (const page of table.pages((cursor.edge ??= BEFORE_EDGES), SCAN)) {
      for (const edge of page) {
        if (this.isFull) return false;
        const name = (cursor.edge = { from: edge.from, label: edge.label, to: edge.to });
        const slot = slotOf(spec.name, tenant === SPREAD ? edge.from : tenant);
        this.see(slot, { case: 'edge', value: { tenant, part, name } }, edgeBytes(edge));
      }
    }
    return true;
  }

  private async listPoints(spec: CollectionSpec, part: number): Promise<boolean> {
    const { cursor } = this;
    const { tenant } = cursor;
    const table = this.machine.table({ collection: spec.id, part });
    for (
      let page = await table.page(cursor.id, SCAN);
      page.length > 0;
      page = await table.page(cursor.id, SCAN)
    ) {
      for (const { id, stored } of page) {
        if (this.isFull) return false;
        const bytes = sizeOf(id, stored, spec.settings.dimension);
        if (tenant === SPREAD) this.see(slotOf(spec.name, id), { case: 'record', value: id }, bytes);
        else this.see(slotOf(spec.name, tenant), { case: 'point', value: { tenant, part, id } }, bytes);
        cursor.id = id;
        cursor.passedPoints++;
      }
    }
    return true;
  }

  private async listResults(): Promise<boolean> {
    const { cursor, slots } = this;
    const { view, state } = this.machine;
    const { requests } = view.layout;
    // Every page logs the cursor, which would bring a name back after its purge.
    Object.assign(cursor, { tenant: SPREAD, ...FIRST_ROW });
    const after = Buffer.concat([requests.prefix, (cursor.result ??= NO_BYTES)]);
    for await (const page of pages(state.store, rangeAfter(requests.range(), after), SCAN)) {
      for (const { key, value } of page) {
        if (this.isFull) return false;
        this.rowsSeen++;
        cursor.result = key.subarray(requests.prefix.length);
        const [collection, slot] = requests.partsOf(key) as [number, number | string];
        const isLeaving =
          typeof slot === 'number'
            ? slots.has(slot)
            : RequestRecord.decode(value).shares.some((share) => concerns(share, slots));
        if (!isLeaving) continue;
        this.items.push({ collection, slot: 0, kind: { case: 'result', value: cursor.result } });
        this.bytes += value.length;
      }
    }
    return true;
  }

  /** Returns whether the item is leaving, and so listed. */
  private see(slot: number, kind: SlotItem['kind'], bytes: number): boolean {
    this.rowsSeen++;
    if (!this.slots.has(slot)) return false;
    this.items.push({ collection: this.cursor.collection, slot, kind });
    this.bytes += bytes;
    return true;
  }
}
