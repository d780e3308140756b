/** Reads that rows alone answer. They load no index. */
import { type Call, isTrailId, pointBytes, TRAIL_ID_PREFIX } from '@nearcast/platform';
import { NO_FLOATS } from '@nearcast/proto';
import type {
  DrawRequest,
  DrawResponse,
  GetCellMapRequest,
  GetCellMapResponse,
  GetRequest,
  GetResponse,
  Point,
  SampleRequest,
  SampleResponse,
  ScrollRequest,
  ScrollResponse,
} from '@nearcast/proto/internal';
import { crc32 } from '@node-rs/crc32';
import type { ShardClock } from '../state/clock';
import { isDue } from '../state/expiry';
import { type Part, spreadPart } from '../state/layout';
import type { FullPoint, PointRow } from '../state/point-table';
import { scramble } from '../state/tally';
import { readCellMap } from './cell-assigner';
import type { Replica } from './replica';
import { ReplySize } from './reply-size';

/** A page that has points ends once it is this large. */
export const PAGE_BYTES = 16 * 1024 * 1024;
const SAMPLE_PAGE_ROWS = 4096;
/** How many rows a scroll reads at once when it is passing over expired ones. */
const SKIPPING_ROWS = 1024;

interface Wanted {
  withPayload: boolean;
  withVector: boolean;
}

export function toPoint({ id, stored, vector }: FullPoint, wanted: Wanted, clock: ShardClock): Point {
  return {
    id,
    version: stored.version,
    birth: stored.birth,
    payload: wanted.withPayload ? stored.payload : undefined,
    vector,
    sparse: wanted.withVector ? stored.sparse : [],
    remainingMs: clock.remainingMs(stored.expiresAtMs),
  };
}

/** The time is taken before the rows are read, so a point whose life is extended meanwhile is not hidden. */
function unexpired({ readTimeMs }: ShardClock): (row: PointRow) => boolean {
  return ({ stored }) => !isDue(stored.expiresAtMs, readTimeMs);
}

export function get(
  replica: Replica,
  request: GetRequest,
  call: Call,
  reply = new ReplySize(),
): Promise<GetResponse> {
  return replica.read({ ...request, homeIds: request.ids }, call, async () => ({
    points:
      (await replica.inTenant(request.target, (part) => getRows(replica, part, request, call, reply))) ?? [],
  }));
}

/** The records that exist. It sets the size of the reply, so it may run again. */
export async function getRows(
  { machine }: Replica,
  part: Part,
  request: Wanted & { ids: string[] },
  call: Call,
  reply: ReplySize,
): Promise<Point[]> {
  const isLive = unexpired(machine.clock);
  const points: Point[] = [];
  let bytes = 0;
  for await (const piece of machine.table(part).existing(request.ids, request.withVector)) {
    call.throwIfDone();
    for (const record of piece.filter(isLive)) {
      points.push(toPoint(record, request, machine.clock));
      bytes += pointBytes(points.at(-1)!);
    }
    reply.set(bytes);
  }
  return points;
}

/** A page in order of id, without a filter. */
export async function scrollRows(
  { machine }: Replica,
  part: Part,
  request: ScrollRequest,
  call: Call,
): Promise<ScrollResponse> {
  const table = machine.table(part);
  const isLive = unexpired(machine.clock);
  const points: Point[] = [];
  let bytes = 0;
  const { trail = false } = request;
  for (let after = trail ? request.after || TRAIL_ID_PREFIX : request.after, leastRows = 0; ;) {
    call.throwIfDone();
    // One row beyond the limit tells whether there are more.
    const rows = Math.max(leastRows, request.limit - points.length + 1);
    const read = await table.page(after, { rows, bytes: PAGE_BYTES });
    const page = read.filter(({ id }) => isTrailId(id) === trail);
    if (page.length === 0) return { points, more: false, orderKeys: [] };
    after = page.at(-1)!.id;
    const live = page.filter(isLive);
    if (live.length < page.length) leastRows = SKIPPING_ROWS;
    const pieces = request.withVector
      ? table.existing(live.map((row) => row.id))
      : [live.map((row) => ({ ...row, vector: NO_FLOATS }))];
    for await (const piece of pieces) {
      for (const record of piece) {
        if (points.length >= request.limit || bytes >= PAGE_BYTES)
          return { points, more: true, orderKeys: [] };
        points.push(toPoint(record, request, machine.clock));
        bytes += pointBytes(points.at(-1)!);
      }
    }
  }
}

export async function getCellMap(replica: Replica, request: GetCellMapRequest): Promise<GetCellMapResponse> {
  const { machine } = replica;
  // A map never changes, so any replica that has it may answer.
  await replica.catchUp({});
  const { id } = replica.spec(request.target, request.epoch);
  return { map: await machine.consistently(() => readCellMap(machine, id, request.epoch)) };
}

/** As if drawn at random from the 32-bit numbers, and the same on every shard. */
function rankOf(id: string, seed: number): number {
  return scramble(crc32(id, seed)) >>> 0;
}

export function draw(replica: Replica, request: DrawRequest, call: Call): Promise<DrawResponse> {
  const { machine } = replica;
  const drawFrom = async (part: Part): Promise<DrawResponse> => {
    const isLive = unexpired(machine.clock);
    const page = await machine.table(part).page(request.after, { rows: SAMPLE_PAGE_ROWS, bytes: PAGE_BYTES });
    const lots = page
      .filter((row) => isLive(row) && !isTrailId(row.id))
      .map(({ id }) => ({ id, rank: rankOf(id, request.seed) }));
    return {
      lots: lots.filter(({ rank }) => rank <= request.highestRank),
      passed: lots.length,
      next: page.at(-1)?.id ?? '',
    };
  };
  return replica.read(
    request,
    call,
    async () => (await replica.inTenant(request.target, drawFrom)) ?? { lots: [], passed: 0, next: '' },
  );
}

export function sample(replica: Replica, request: SampleRequest, call: Call): Promise<SampleResponse> {
  const { machine } = replica;
  return replica.read(request, call, async ({ id: collection, settings }) => {
    const table = machine.table(spreadPart(collection));
    const isLive = unexpired(machine.clock);
    const rows = Math.min(SAMPLE_PAGE_ROWS, Math.ceil(PAGE_BYTES / (4 * settings.dimension * request.share)));
    const page = await table.page(request.after, { rows, bytes: PAGE_BYTES });
    const isTaken = ({ id }: PointRow): boolean => rankOf(id, request.seed) < request.share * 2 ** 32;
    const points: Point[] = [];
    for await (const piece of table.existing(
      page.filter((row) => isTaken(row) && isLive(row) && !isTrailId(row.id)).map((row) => row.id),
    )) {
      points.push(
        ...piece.map((record) => toPoint(record, { withPayload: false, withVector: false }, machine.clock)),
      );
    }
    return { points, next: page.at(-1)?.id ?? '' };
  });
}
