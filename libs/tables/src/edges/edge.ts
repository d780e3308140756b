import type { Point } from '../points/point';
import type { ValueObject } from '../table';

/** The field that makes a row an edge. A name without the `$` could be any table's column. */
export const EDGE_KEY = '$edge';

/** Named as in an export, and as in the API. */
export interface Edge {
  tenant?: string;
  source: string;
  label: string;
  target: string;
  /** Holds no bigint. */
  properties?: ValueObject;
}

export interface PlacedEdge {
  place: string;
  edge: Edge;
}

export const isEdge = (item: Point | Edge): item is Edge => 'source' in item;
