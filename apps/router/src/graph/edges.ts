import { birthOf } from '@nearcast/platform';
import { type Edge as PublicEdge, NO_BYTES } from '@nearcast/proto';
import type { Edge, Point } from '@nearcast/proto/internal';

/** Whether the point is the one that an edge was made with. Shards return edges whose ends have gone, too. */
export function isEnd(point: Point | undefined, birth: number): point is Point {
  return point !== undefined && birthOf(point) === birth;
}

export function hasBothEnds(edge: Edge, points: ReadonlyMap<string, Point>): boolean {
  return isEnd(points.get(edge.from), edge.fromBirth) && isEnd(points.get(edge.to), edge.toBirth);
}

export function publicEdge({ from, label, to, properties }: Edge, withProperties = true): PublicEdge {
  return {
    source: from,
    label,
    target: to,
    properties: withProperties ? (properties ?? NO_BYTES) : undefined,
  };
}
