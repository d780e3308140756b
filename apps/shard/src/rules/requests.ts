import { createHash } from 'node:crypto';
import { slotOf } from '@nearcast/placement';
import type {
  CollectionSpec,
  EdgeWrite,
  PointWrite,
  WriteCommand,
  WriteRequest,
} from '@nearcast/proto/internal';
import { type Layout, SPREAD } from '../state/layout';

const DIGEST_BYTES = 18;

/**
 * Where a request's result is kept. It may outlive a tenant that is to be forgotten, so the key holds neither the
 * name nor the request id. The slot tells which results go along when a whole tenant moves.
 */
export function requestKey(
  layout: Layout,
  spec: CollectionSpec,
  { target, requestId }: WriteRequest,
): Buffer {
  const { tenant } = target;
  const digest = createHash('sha256').update(`${tenant.length}:${tenant}${requestId}`).digest();
  const slot = tenant === SPREAD ? SPREAD : slotOf(spec.name, tenant);
  return layout.requests.key(spec.id, slot, digest.toString('base64', 0, DIGEST_BYTES));
}

export function pointsOf({ operation }: WriteRequest): readonly PointWrite[] {
  return operation?.case === 'upsert' || operation?.case === 'update' ? operation.value.points : [];
}

export function edgesOf({ operation }: WriteRequest): readonly EdgeWrite[] {
  return operation?.case === 'addEdges' || operation?.case === 'removeEdges' ? operation.value.edges : [];
}

/** The points that a request names, or the sources of its edges. */
export function idsOf(request: WriteRequest): readonly string[] {
  const { operation } = request;
  if (operation?.case === 'delete') return operation.value.ids;
  const edges = edgesOf(request);
  return edges.length > 0 ? edges.map((edge) => edge.from) : pointsOf(request).map((point) => point.id);
}

/** A write of only some of the points that it names. */
export function narrowed(command: WriteCommand, isKept: (nth: number) => boolean): WriteCommand {
  const { request, assignments } = command;
  const { operation } = request;
  const kept = <T>(items: readonly T[]): T[] => items.filter((_, nth) => isKept(nth));
  if (operation?.case === 'delete')
    return {
      assignments,
      request: { ...request, operation: { case: 'delete', value: { ids: kept(operation.value.ids) } } },
    };
  if (operation?.case === 'addEdges' || operation?.case === 'removeEdges') {
    const value = { edges: kept(operation.value.edges) };
    return { assignments, request: { ...request, operation: { case: operation.case, value } } };
  }
  if (operation?.case !== 'upsert' && operation?.case !== 'update') return command;
  const { points } = operation.value;
  const withVectors = points.flatMap(({ vector }, nth) => (vector.length > 0 ? [nth] : []));
  const ofKept = (values: number[]): number[] => values.filter((_, at) => isKept(withVectors[at]!));
  return {
    versionFloor: command.versionFloor,
    request: { ...request, operation: { case: operation.case, value: { points: kept(points) } } },
    assignments: assignments.map(({ epoch, cells, shards }) => ({
      epoch,
      cells: ofKept(cells),
      shards: ofKept(shards),
    })),
  };
}
