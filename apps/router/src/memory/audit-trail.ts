import { type Call, TRAIL_ENTRIES } from '@nearcast/platform';
import {
  type AuditAction,
  decodeStruct,
  encodeStruct,
  type JsonValue,
  type ListAuditRequest,
  type ListAuditResponse,
  NO_BYTES,
} from '@nearcast/proto';
import type { Point } from '@nearcast/proto/internal';
import { Inject, Injectable } from '@nestjs/common';
import type { Caller } from '../access/caller';
import { Pacer, type Steps } from '../calls/pacer';
import type { CollectionView } from '../directory/collection-view';
import { Homes } from '../directory/homes';
import { Cursors } from '../paging/cursor';
import { parseLimit } from '../paging/merge-pages';
import { quote } from '../validation/refusal';
import { tenantOf } from '../validation/tenant';
import { nextTimeMs } from './clock';
import { isMadeId, newMark } from './identity';
import { stringOf, stringsIn } from './layout';
import { MemoryCollections } from './memory-collections';
import { MemoryReader } from './memory-reader';

const FORMAT = 1;
const IDS_AN_ENTRY = 10;
const ACTIONS: readonly AuditAction[] = ['remember', 'reinforce', 'write_note', 'forget'];
/** The first character of a subject says whether the rest is a memory's id or its mark. */
const [ID, MARK] = ['i', 'm'];

interface Change {
  /** Unique, and in the order of time. */
  name: string;
  timeMs: number;
  action: AuditAction;
  caller: string;
  subjects: string[];
  count: number;
}

/** An id that the server made follows from the memory's text, so the trail holds the memory's random mark instead. */
export function trailEntry(
  action: AuditAction,
  caller: Caller,
  memories: readonly { id: string; mark: string }[],
): Uint8Array {
  const subjects = memories
    .slice(0, IDS_AN_ENTRY)
    .map(({ id, mark }) => (isMadeId(id) ? MARK + mark : ID + id));
  return encodeStruct({
    format: FORMAT,
    change: newMark(),
    time: nextTimeMs(),
    action,
    caller: caller.name,
    subjects,
  });
}

/** Reads the entries that shards have written along with each change. */
@Injectable()
export class AuditTrail {
  constructor(
    @Inject(MemoryCollections) private readonly collections: MemoryCollections,
    @Inject(MemoryReader) private readonly reader: MemoryReader,
    @Inject(Homes) private readonly homes: Homes,
  ) {}

  async list(request: ListAuditRequest, call: Call): Promise<ListAuditResponse> {
    const { collection, tenant } = request;
    const limit = parseLimit(request.limit);
    const cursors = new Cursors(`the audit trail of tenant ${quote(tenant)}`, ['audit', collection, tenant]);
    const before = cursors.decode(request.cursor).name;
    const response = await this.collections.ifExists(request, call, async (view) => {
      const all = await new Pacer(call).run(changesIn(await this.entries(view, tenant, call)));
      const older = all.filter(({ name }) => before === '' || name < before);
      const page = older.slice(0, limit);
      const marks = page.flatMap(({ subjects }) => subjects.filter((one) => one.startsWith(MARK)));
      const ids = await this.reader.idsBy(
        request,
        'mark',
        marks.map((one) => one.slice(1)),
        call,
      );
      const idOf = (subject: string): string | undefined =>
        subject.startsWith(ID) ? subject.slice(1) : ids.get(subject.slice(1));
      return {
        entries: page.map(({ timeMs, action, caller, subjects, count }) => ({
          ...{ time: new Date(Math.floor(timeMs)).toISOString(), action, caller, count },
          ids: [...new Set(subjects.flatMap((subject) => idOf(subject) ?? []))],
        })),
        nextCursor: cursors.next({
          items: page.map(({ name }) => ({ name, key: NO_BYTES })),
          more: older.length > limit,
        }),
      };
    });
    return response ?? { entries: [], nextCursor: '' };
  }

  private async entries(view: CollectionView, name: string, call: Call): Promise<Point[]> {
    const tenant = tenantOf('tenant', name, view.spec);
    const query = {
      trail: true,
      limit: 2 * TRAIL_ENTRIES,
      afterKey: NO_BYTES,
      withPayload: true,
      withVector: false,
    };
    const shares = await this.homes.readEach(view.shardsOf(tenant), Infinity, call, async (api, shard) => {
      const points: Point[] = [];
      for (let more = true; more;) {
        const after = points.at(-1)?.id ?? '';
        const page = await api.scroll({ ...query, after, target: view.target(shard, tenant) }, call);
        points.push(...page.points);
        ({ more } = page);
      }
      return points;
    });
    return shares.flat();
  }
}

/** The newest first. A change that took several steps, or several shards, has an entry for each. */
function* changesIn(entries: readonly Point[]): Steps<Change[]> {
  const changes = new Map<string, Change>();
  for (const { payload = NO_BYTES } of entries) {
    yield;
    const entry = decodeStruct(payload);
    const action = ACTIONS.find((one) => one === entry.action);
    if (entry.format !== FORMAT || action === undefined) continue;
    const timeMs = numberOf(entry.time);
    const name = `${timeMs.toFixed(3).padStart(20, '0')} ${stringOf(entry.change)}`;
    const count = numberOf(entry.count) + (changes.get(name)?.count ?? 0);
    const subjects = Array.isArray(entry.subjects) ? stringsIn(entry.subjects) : [];
    changes.set(name, { name, timeMs, action, caller: stringOf(entry.caller), subjects, count });
  }
  return [...changes.values()].sort((a, b) => (a.name < b.name ? 1 : -1));
}

function numberOf(value: JsonValue | undefined): number {
  return typeof value === 'number' ? value : 0;
}
