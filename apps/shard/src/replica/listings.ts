/** Counts and pages of records. With a filter or an order they go through the index. */
import type { Listed } from '@nearcast/engine';
import { type Call, checkReplyBytes, pointBytes, Status, StatusError } from '@nearcast/platform';
import type {
  CountRequest,
  CountResponse,
  CountValuesRequest,
  CountValuesResponse,
  Point,
  ScrollRequest,
  ScrollResponse,
} from '@nearcast/proto/internal';
import type { Part } from '../state/layout';
import { withRows } from './index-rows';
import { PAGE_BYTES, scrollRows, toPoint } from './reads';
import type { Replica } from './replica';
import { sizeOfTenant } from './sizes';

export function count(replica: Replica, request: CountRequest, call: Call): Promise<CountResponse> {
  const { target, filter } = request;
  return replica.read(request, call, async () => {
    if (filter === undefined) return { count: (await sizeOfTenant(replica, target)).points };
    const matches = await replica.inTenant(target, (part) =>
      replica.machine.partitions.get(part).count(filter, () => call.done),
    );
    return { count: matches ?? 0 };
  });
}

export function countValues(
  replica: Replica,
  request: CountValuesRequest,
  call: Call,
): Promise<CountValuesResponse> {
  const { target, path, filter, limit } = request;
  return replica.read(request, call, async () => {
    const found = await replica.inTenant(target, async (part) => {
      const partition = replica.machine.partitions.get(part);
      const counts = await partition.countValues({ path, filter, limit }, () => call.done);
      if (counts !== undefined) return counts;
      const problem = `${JSON.stringify(path)} has more than ${limit} distinct values; narrow the filter`;
      throw new StatusError(Status.RESOURCE_EXHAUSTED, problem);
    });
    const values = (found ?? []).map(({ value }) => JSON.stringify(value));
    checkReplyBytes(values.reduce((sum, value) => sum + value.length, 0));
    return { values, counts: (found ?? []).map((entry) => entry.count) };
  });
}

export function scroll(replica: Replica, request: ScrollRequest, call: Call): Promise<ScrollResponse> {
  const isPlain = request.filter === undefined && request.orderBy === undefined;
  return replica.read(request, call, async () => {
    const page = await replica.inTenant(request.target, (part) =>
      isPlain ? scrollRows(replica, part, request, call) : scrollIndex(replica, part, request, call),
    );
    return page ?? { points: [], more: false, orderKeys: [] };
  });
}

function scrollIndex(
  { machine }: Replica,
  part: Part,
  request: ScrollRequest,
  call: Call,
): Promise<ScrollResponse> {
  const { filter, orderBy, limit } = request;
  const after = request.after === '' ? undefined : { orderKey: request.afterKey, id: request.after };
  return withRows(machine, part, request.withVector, async (rowsOf) => {
    const listing = { filter, orderBy, after, limit, payloadBytes: undefined };
    const listed = await machine.partitions.get(part).list(listing, () => call.done);
    const points: Point[] = [];
    let bytes = 0;
    for await (const record of rowsOf(listed.points)) {
      points.push(toPoint(record, request, machine.clock));
      bytes += pointBytes(points.at(-1)!);
      if (bytes >= PAGE_BYTES) break;
    }
    const taken: Listed[] = orderBy === undefined ? [] : listed.points.slice(0, points.length);
    const more = listed.more || points.length < listed.points.length;
    return { points, more, orderKeys: taken.map((point) => point.orderKey) };
  });
}
