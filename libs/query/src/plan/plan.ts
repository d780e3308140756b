/**
 * What a statement comes to. A row is an array with a slot for each collection or pattern variable, and each slot
 * is plain JSON: a point as {id, payload, vector, score, distance}, an edge as {source, label, target, properties}, a
 * path as an array of edges, or null. After grouping a row has one slot: the keys, then the aggregates.
 */
import type { PayloadSchema } from '@nearcast/engine';
import type { JsonObject, JsonValue, SearchRequest } from '@nearcast/proto';

export type AggregateName = 'COUNT' | 'SUM' | 'AVG' | 'MIN' | 'MAX';
export const AGGREGATES: readonly string[] = ['COUNT', 'SUM', 'AVG', 'MIN', 'MAX'] satisfies AggregateName[];

export type Term =
  | { kind: 'value'; value: JsonValue }
  | { kind: 'column'; slot: number; path: readonly string[] }
  /** An operator, or a function of run/functions.ts. */
  | { kind: 'call'; name: string; operands: readonly Term[] }
  /** One condition of the engine's filters, on the path after the first part. Unless it says so, it is unknown for null. */
  | { kind: 'test'; slot: number; path: readonly string[]; operators: JsonObject; knowsNull: boolean }
  /** Only until the terms above a grouping are rewritten. */
  | { kind: 'aggregate'; name: AggregateName; isDistinct: boolean; operands: readonly Term[] };

export interface Aggregate {
  name: AggregateName;
  /** Undefined for COUNT(*). */
  operand: Term | undefined;
  isDistinct: boolean;
  /** For MIN and MAX of a datetime field. */
  byInstant: boolean;
}

export interface Groups {
  kind: 'groups';
  keys: Term[];
  aggregates: Aggregate[];
}

export interface SortKey {
  term: Term;
  isDescending: boolean;
  nullsFirst: boolean;
}

export interface Rows {
  kind: 'rows';
  values: Term[];
  /** Rows that tie stay in the order in which they came. */
  order: SortKey[];
  isDistinct: boolean;
  /** Only so many of the first are wanted. */
  keep: number;
}

/** What terms read of a point. */
export interface Needs {
  /** In the payload. An empty one is all of it. */
  paths: (readonly string[])[];
  vector: boolean;
}

/** The part of a plan whose results for two sets of rows can be merged, so that shards can run it. It travels as JSON. */
export interface Fragment {
  /** By slot. */
  schemas: PayloadSchema[];
  needs: Needs;
  where: Term | undefined;
  shape: Groups | Rows;
}

export interface Ranking {
  /** The queries, and how they are to be searched. */
  request: SearchRequest;
  /** Undefined if the search must be deep enough to give `rows` rows. */
  k: number | undefined;
  rows: number;
  /** Set if hits come by distance, and none beyond this one gives a row. */
  mostDistance: number | undefined;
}

/** Where the rows begin. */
export interface Source {
  slot: number;
  needs: Needs;
  access: { kind: 'scan' } | { kind: 'lookup'; ids: string[] } | ({ kind: 'search' } & Ranking);
  /** For the engine. A lookup has none. */
  filter: JsonObject | undefined;
  where: Term | undefined;
}

/** One link of a pattern, in the direction in which it is walked. */
export interface Step {
  from: number;
  to: number;
  edge: number;
  direction: 'outgoing' | 'incoming' | 'both';
  labels: string[];
  /** Undefined for exactly one edge, which the slot then holds in place of a path. */
  length: { least: number; most: number } | undefined;
  /** Whether it runs against the order of the pattern, in which a path is returned. */
  isReversed: boolean;
  /** Whether an earlier step has filled `to`, so that this one must arrive there. */
  isClosing: boolean;
  /** Whether the slot of the edge is read, and whether its properties are. */
  keepsEdges: boolean;
  needsProperties: boolean;
  /** Whether one row for each point that it reaches gives the same result as one for each path. */
  isReachOnly: boolean;
  /** Of each edge, in the slot of the edge. */
  edgeWhere: Term | undefined;
  where: Term | undefined;
}

export interface Join {
  collection: string;
  slot: number;
  needs: Needs;
  /** Gives the id, or an array of ids. */
  key: Term;
  on: Term | undefined;
  isOuter: boolean;
}

export interface Plan {
  collection: string;
  /** By slot, for EXPLAIN. */
  names: string[];
  source: Source;
  steps: Step[];
  /** Of all the pattern's points but the source. */
  stepNeeds: Needs;
  joins: Join[];
  /** What could not be tested before the last join. */
  where: Term | undefined;
  /** Takes the rows that have passed all that. If `isOnShards`, it is all that there is to do after the filter. */
  fragment: Fragment;
  isOnShards: boolean;
  /** Whether each stream of rows comes in the order that is wanted, so that its first rows are enough. */
  isPresorted: boolean;
  /** What becomes of the groups, if the fragment makes any. */
  afterGroups: { having: Term | undefined; shape: Rows } | undefined;
  /** One for each of the final values. Undefined for a payload whose fields become columns. */
  columns: (string | undefined)[];
  offset: number;
  limit: number;
}
