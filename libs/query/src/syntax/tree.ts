/** A statement as it was written. `at` and `end` are offsets into its text. */
import type { JsonValue } from '@nearcast/proto';

export interface Word {
  text: string;
  at: number;
}

export type Form =
  | { kind: 'literal'; value: JsonValue }
  | { kind: 'parameter'; name: string }
  /** `isStar` is for `*` and `alias.*`, and `isQuoted` for a first part in double quotes. */
  | { kind: 'name'; parts: string[]; isStar: boolean; isQuoted: boolean }
  | { kind: 'list'; operands: Expression[] }
  /** The operator is in capitals, or its symbol. `!=` and the forms with NOT are a NOT around the plain one. */
  | { kind: 'operation'; operator: string; operands: Expression[] }
  | { kind: 'call'; name: string; isDistinct: boolean; operands: Expression[] };

export type Expression = Form & { at: number; end: number; height: number };

/** `name = value` in an option list, or `name: value` in a pattern. */
export interface Setting {
  name: Word;
  value: Expression;
}

export interface TableName {
  collection: Word;
  alias: Word | undefined;
}

export interface JoinClause extends TableName {
  isOuter: boolean;
  on: Expression;
}

export interface PatternNode {
  variable: Word | undefined;
  labels: Word[];
  properties: Setting[];
}

export interface PatternLink extends PatternNode {
  at: number;
  direction: 'outgoing' | 'incoming' | 'both';
  /** Undefined for exactly one edge. */
  length: { least: number; most: number } | undefined;
}

/** A link stands between the nodes of its own place and the next. */
export interface Pattern {
  nodes: PatternNode[];
  links: PatternLink[];
}

export interface Ordering {
  expression: Expression;
  isDescending: boolean;
  nullsFirst: boolean;
}

export interface Projection {
  isDistinct: boolean;
  columns: { expression: Expression; alias: Word | undefined }[];
}

export interface Selection {
  joins: JoinClause[];
  where: Expression | undefined;
  fusion: { strategy: Word; options: Setting[] } | undefined;
}

export interface Ending {
  orderBy: Ordering[];
  limit: Expression | undefined;
  offset: Expression | undefined;
  options: Setting[];
}

export interface Body extends Projection, Selection, Ending {
  from: TableName | Pattern;
  groupBy: Expression[];
  having: Expression | undefined;
}

export interface Statement extends Body {
  text: string;
  isExplained: boolean;
}

/** The collections that a statement names. `main` is undefined for a MATCH, which runs on that of its request. */
export function collectionsOf({ from, joins }: Statement): { main: string | undefined; joined: string[] } {
  return {
    main: 'collection' in from ? from.collection.text : undefined,
    joined: joins.map(({ collection }) => collection.text),
  };
}

/** The conditions that must all hold for this one to. */
export function conjunctsOf(condition: Expression | undefined): Expression[] {
  if (condition === undefined) return [];
  return condition.kind === 'operation' && condition.operator === 'AND'
    ? condition.operands.flatMap(conjunctsOf)
    : [condition];
}
