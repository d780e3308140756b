import type { Hit as IndexHit, Query as IndexQuery } from '@nearcast/engine';
import { type Call, checkReplyBytes, pointBytes } from '@nearcast/platform';
import { NO_FLOATS } from '@nearcast/proto';
import type {
  CountRequest,
  CountResponse,
  DescribeRequest,
  DescribeResponse,
  GetCellMapRequest,
  GetCellMapResponse,
  GetRequest,
  GetResponse,
  Hit,
  OptimizeRequest,
  OptimizeResponse,
  Point,
  Query,
  SampleRequest,
  SampleResponse,
  ScrollRequest,
  ScrollResponse,
  SearchRequest,
  SearchResponse,
} from '@nearcast/proto/internal';
import { crc32 } from '@node-rs/crc32';
import type { FullPoint } from '../state/point-table';
import { scramble } from '../state/tally';
import { readCellMap } from './cell-assigner';
import type { Replica } from './replica';

/** A page that has points ends once it is this large. */
const PAGE_BYTES = 16 * 1024 * 1024;
const SAMPLE_PAGE_ROWS = 4096;

function toPoint({ id, stored, vector }: FullPoint, withPayload: boolean): Point {
  return {
    id,
    version: stored.version,
    payload: withPayload ? stored.payload : undefined,
    vector,
    sparse: [],
    remainingMs: 0,
  };
}

export function get(replica: Replica, request: GetRequest, call: Call): Promise<GetResponse> {
  return replica.read(request, async () => {
    const points: Point[] = [];
    let bytes = 0;
    for await (const piece of replica.machine
      .records(request.target)
      .existing(request.ids, request.withVector)) {
      call.throwIfDone();
      for (const point of piece.map((record) => toPoint(record, request.withPayload))) {
        points.push(point);
        bytes += pointBytes(point);
      }
      checkReplyBytes(bytes);
    }
    return { points };
  });
}

export function count(replica: Replica, request: CountRequest): Promise<CountResponse> {
  return replica.read(request, (spec) =>
    Promise.resolve({ count: replica.machine.view.tallies.get(spec.id)?.records ?? 0 }),
  );
}

export function scroll(replica: Replica, request: ScrollRequest, call: Call): Promise<ScrollResponse> {
  return replica.read(request, async () => {
    const table = replica.machine.records(request.target);
    const points: Point[] = [];
    let bytes = 0;
    for (let { after } = request; ;) {
      call.throwIfDone();
      // One row beyond the limit tells whether there are more.
      const page = await table.page(after, { rows: request.limit - points.length + 1, bytes: PAGE_BYTES });
      if (page.length === 0) return { points, more: false, orderKeys: [] };
      after = page.at(-1)!.id;
      const pieces = request.withVector
        ? table.existing(page.map((row) => row.id))
        : [page.map((row) => ({ ...row, vector: NO_FLOATS }))];
      for await (const piece of pieces) {
        for (const record of piece) {
          if (points.length >= request.limit || bytes >= PAGE_BYTES)
            return { points, more: true, orderKeys: [] };
          const point = toPoint(record, request.withPayload);
          points.push(point);
          bytes += pointBytes(point);
        }
      }
    }
  });
}

function toIndexQuery(query: Query): IndexQuery {
  const { vector, k, ef, withPayload, withVector } = query;
  let effort: IndexQuery['effort'] = { kind: 'recall', target: query.targetRecall };
  if (query.exact) effort = { kind: 'exact' };
  else if (ef > 0) effort = { kind: 'ef', ef };
  return { vector, k, effort, withPayload, withVector };
}

export function search(replica: Replica, request: SearchRequest, call: Call): Promise<SearchResponse> {
  return replica.read(request, async (spec) => {
    const partition = replica.machine.partition(spec, request.target.tenant);
    const results = await partition
      .search(request.queries.map(toIndexQuery), () => call.done)
      .catch((error: unknown) => {
        call.throwIfDone();
        throw error;
      });
    let bytes = 0;
    const toHit = ({ id, version, score, distance, payload, vector = NO_FLOATS }: IndexHit): Hit => {
      const hit = { id, version, score, distance, payload, vector };
      bytes += pointBytes(hit);
      return hit;
    };
    const response = { results: results.map((hits) => ({ hits: hits.map(toHit) })) };
    checkReplyBytes(bytes);
    return response;
  });
}

export function optimize(replica: Replica, request: OptimizeRequest, call: Call): Promise<OptimizeResponse> {
  return replica.read(request, async (spec) => {
    await call.race(replica.machine.partition(spec, request.target.tenant).optimize());
    return {};
  });
}

export async function describe(replica: Replica, request: DescribeRequest): Promise<DescribeResponse> {
  await replica.catchUp(undefined);
  const { machine } = replica;
  const { specs, tallies } = machine.view;
  const asked =
    request.collections.length > 0
      ? request.collections.flatMap((id) => specs.get(id) ?? [])
      : specs.values();
  return {
    collections: [...asked].map((spec) => {
      const { records = 0, copies = 0, changes = 0 } = tallies.get(spec.id) ?? {};
      const { unindexed } = machine.partition(spec, '').stats();
      return {
        collection: spec.id,
        records,
        copies,
        changes,
        unindexed,
        tenants: 0,
        tenantRecords: 0,
        recalls: [],
      };
    }),
  };
}

export function getCellMap(replica: Replica, request: GetCellMapRequest): Promise<GetCellMapResponse> {
  // A map never changes, so any replica that has it may answer.
  return replica.read({ ...request, eventual: {} }, async (spec) => ({
    map: await readCellMap(replica.machine, spec.id, request.epoch),
  }));
}

export function sample(replica: Replica, request: SampleRequest): Promise<SampleResponse> {
  return replica.read(request, async ({ settings }) => {
    const table = replica.machine.records(request.target);
    const rows = Math.min(SAMPLE_PAGE_ROWS, Math.ceil(PAGE_BYTES / (4 * settings.dimension * request.share)));
    const page = await table.page(request.after, { rows, bytes: PAGE_BYTES });
    const isTaken = (id: string): boolean =>
      scramble(crc32(id, request.seed)) >>> 0 < request.share * 2 ** 32;
    const points: Point[] = [];
    for await (const piece of table.existing(page.map((row) => row.id).filter(isTaken))) {
      points.push(...piece.map((record) => toPoint(record, false)));
    }
    return { points, next: page.at(-1)?.id ?? '' };
  });
}
