import { type Call, edgeBytes } from '@nearcast/platform';
import type { Edge, ReadGraphRequest, ReadGraphResponse } from '@nearcast/proto/internal';
import { type Range, rangeAfter, type Row } from '@nearcast/store';
import { compareIds } from '@nearcast/engine';
import { getRows } from '../replica/reads';
import type { Replica } from '../replica/replica';
import { ReplySize } from '../replica/reply-size';
import { BY_SOURCE, BY_TARGET, type EdgeTable } from '../state/edge-table';
import { type Part, SPREAD } from '../state/layout';

const PAGE_BYTES = 4 << 20;
/** So many ranges are scanned side by side, since most hold a few rows and the wait is all their cost. */
const SCANS_AT_ONCE = 32;
const FIRST_SCAN = { rows: 64, bytes: 64 << 10 };
const LATER_SCAN = { rows: 1024, bytes: 1 << 20 };
/** Rows of other labels that one call may pass over. */
const MOST_PASSED = 65_536;

type EdgePage = Omit<ReadGraphResponse, 'points'>;

/** Returns edges whether or not their ends exist, since only the caller can see both. */
export function readGraph(
  replica: Replica,
  request: ReadGraphRequest,
  call: Call,
  reply = new ReplySize(),
): Promise<ReadGraphResponse> {
  const { target, ids, sources, targets, allEdges } = request;
  const homeIds = allEdges || targets.length > 0 ? undefined : [...new Set([...ids, ...sources])];
  const { machine } = replica;
  const readFrom = async (part: Part): Promise<ReadGraphResponse> => {
    const totals =
      part.tenant === SPREAD
        ? machine.view.tallies.get(part.collection)?.records
        : (await machine.view.tenants.get(part)).totals;
    const reader = new EdgeReader(machine.edges(part), request, call);
    const [points] = await Promise.all([
      getRows(replica, part, request, call, reply),
      totals?.edges && reader.read(),
    ]);
    reply.add(reader.bytes);
    return { points, ...reader.page };
  };
  return replica.read(
    { ...request, homeIds },
    call,
    async () =>
      (await replica.inTenant(target, readFrom)) ?? { points: [], outgoing: [], incoming: [], keys: [] },
  );
}

/** Gathers one page of the edges that a request asks for. */
class EdgeReader {
  readonly page: EdgePage = { outgoing: [], incoming: [], keys: [] };
  bytes = 0;
  private passed = 0;
  private readonly labels: ReadonlySet<string>;

  constructor(
    private readonly table: EdgeTable,
    private readonly request: ReadGraphRequest,
    private readonly call: Call,
  ) {
    this.labels = new Set(request.labels);
  }

  async read(): Promise<void> {
    const { allEdges, sources, targets, withProperties } = this.request;
    const { outgoing, incoming } = this.page;
    const isAll = await this.readRanges(
      allEdges ? [this.table.keys.range(BY_SOURCE)] : this.rangesOf(BY_SOURCE, sources),
      outgoing,
    );
    if (isAll) await this.readRanges(this.rangesOf(BY_TARGET, targets), incoming);
    if (withProperties) await this.addProperties(incoming);
  }

  /** In the order of their keys. A single label narrows each range, and several are picked from all. */
  private *rangesOf(kind: string, ids: readonly string[]): Iterable<Range> {
    const label = this.labels.size === 1 ? [...this.labels] : [];
    for (const id of [...new Set(ids)].sort(compareIds)) yield this.table.keys.range(kind, id, ...label);
  }

  /** Like the methods below, it returns false if the page was full first. */
  private async readRanges(ranges: Iterable<Range>, edges: Edge[]): Promise<boolean> {
    const after = Buffer.concat([this.table.keys.prefix, this.request.after]);
    let group: Range[] = [];
    for (const range of ranges) {
      if (range.lt.compare(after) <= 0 || group.push(rangeAfter(range, after)) < SCANS_AT_ONCE) continue;
      if (!(await this.readGroup(group, edges))) return false;
      group = [];
    }
    return this.readGroup(group, edges);
  }

  private async readGroup(ranges: Range[], edges: Edge[]): Promise<boolean> {
    const { reader } = this.table;
    this.call.throwIfDone();
    const firsts = await Promise.all(ranges.map((range) => reader.scan(range, FIRST_SCAN)));
    for (const [nth, range] of ranges.entries()) {
      for (let rows = firsts[nth]!, limit = FIRST_SCAN; ; limit = LATER_SCAN) {
        if (!this.take(rows, edges)) return false;
        if (isWhole(rows, limit)) break;
        rows = await reader.scan(rangeAfter(range, rows.at(-1)!.key), LATER_SCAN);
      }
    }
    return true;
  }

  private take(rows: Row[], edges: Edge[]): boolean {
    const { page, labels, request, table } = this;
    for (const row of rows) {
      const edge = table.decode(row);
      const key = row.key.subarray(table.keys.prefix.length);
      if (labels.size > 0 && !labels.has(edge.label)) this.passed++;
      else {
        if (!request.withProperties) edge.properties = undefined;
        this.bytes += edgeBytes(edge);
        edges.push(edge);
        if (request.withKeys || request.withProperties) page.keys.push(key);
      }
      const isFull = page.outgoing.length + page.incoming.length >= request.limit;
      if (!isFull && this.bytes < PAGE_BYTES && this.passed < MOST_PASSED) continue;
      page.next = key;
      return false;
    }
    return true;
  }

  /** The rows by target have none. They may fill the page, which then ends earlier. */
  private async addProperties(incoming: Edge[]): Promise<void> {
    const { page } = this;
    let done = 0;
    for await (const piece of this.table.read(incoming)) {
      for (const stored of piece) {
        incoming[done++]!.properties = stored?.properties;
        this.bytes += stored?.properties?.length ?? 0;
      }
      if (this.bytes < PAGE_BYTES || done === incoming.length) continue;
      incoming.length = done;
      page.keys.length = page.outgoing.length + done;
      page.next = page.keys.at(-1);
      break;
    }
    if (!this.request.withKeys) page.keys = [];
  }
}

/** Whether a scan has ended with its range. The store counts a little more for each row than is seen here. */
function isWhole(rows: readonly Row[], limit: { rows: number; bytes: number }): boolean {
  if (rows.length >= limit.rows) return false;
  return 2 * rows.reduce((sum, { key, value }) => sum + key.length + value.length, 0) < limit.bytes;
}
