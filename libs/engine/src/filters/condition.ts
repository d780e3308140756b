import { compareIds } from '../ranking';
import type { Steps } from './steps';
import type { ValueSet } from './value-set';

export interface Field {
  /** From the top of the payload, dotted. */
  path: string;
  /** From what the condition is tested on: the payload, or an element under `$elemMatch`. */
  parts: readonly string[];
  /** The field is indexed as `datetime`: its operands are instants, and its values are read as such. */
  holdsInstants: boolean;
}

export type Ordered = string | number | boolean;

/** One side of a range. Only values of the bound's type can be within it. */
export interface Bound {
  value: Ordered;
  isLower: boolean;
  isInclusive: boolean;
}

export type Leaf = { field: Field } & (
  | { kind: 'in'; values: ValueSet }
  | { kind: 'all'; values: ValueSet }
  | { kind: 'range'; bound: Bound }
  | { kind: 'exists' }
  | { kind: 'size'; length: number }
  | { kind: 'like'; matches: (text: string) => boolean }
  | { kind: 'text'; language: string; words: string; matches: (text: string) => Steps<boolean> }
  /** `$elemMatch`, which tests either the fields of an element or the element itself. */
  | { kind: 'element'; tests: 'fields' | 'value'; inner: Condition }
);

/** A filter in few words. An `and` of nothing always holds, and an `or` of nothing never does. */
export type Condition =
  | { kind: 'and'; children: readonly Condition[] }
  | { kind: 'or'; children: readonly Condition[] }
  | { kind: 'not'; child: Condition }
  | Leaf;

export const NEVER: Condition = { kind: 'or', children: [] };

export function joined(kind: 'and' | 'or', conditions: readonly Condition[]): Condition {
  const children = conditions.flatMap((child) => (child.kind === kind ? child.children : child));
  return children.length === 1 ? children[0]! : { kind, children };
}

export function negated(child: Condition): Condition {
  return child.kind === 'not' ? child.child : { kind: 'not', child };
}

/** Does not look inside `$elemMatch`. */
export function leavesOf(condition: Condition): Leaf[] {
  if (condition.kind === 'not') return leavesOf(condition.child);
  return 'children' in condition ? condition.children.flatMap(leavesOf) : [condition];
}

/** The outcome for every point; undefined where that depends on a leaf. */
export function constantOf(condition: Condition): boolean | undefined {
  if (condition.kind === 'not') {
    const outcome = constantOf(condition.child);
    return outcome === undefined ? undefined : !outcome;
  }
  if (!('children' in condition)) return undefined;
  const decisive = condition.kind === 'or';
  const outcomes = condition.children.map(constantOf);
  if (outcomes.includes(decisive)) return decisive;
  return outcomes.includes(undefined) ? undefined : !decisive;
}

export function isWithin(value: unknown, bound: Bound): boolean {
  if (typeof value !== typeof bound.value) return false;
  if (value === bound.value) return bound.isInclusive;
  const isAbove =
    typeof value === 'string'
      ? compareIds(value, bound.value as string) > 0
      : (value as Ordered) > bound.value;
  return isAbove === bound.isLower;
}
