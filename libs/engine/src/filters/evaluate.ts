import type { JsonValue } from '@nearcast/proto';
import { textAt } from '../text';
import { isWithin, type Condition, type Leaf } from './condition';
import { instantOf } from './instant';
import { isScalar, someAt, type ValueTest } from './paths';
import type { Steps } from './steps';

const ELEMENTS_PER_STEP = 1024;

/**
 * Those of the `chosen` positions, which rise, whose rows meet the condition. It takes one condition at a
 * time through all the rows, so it can pause inside a large payload as well as between small ones.
 */
export function* passing(
  condition: Condition,
  rows: readonly JsonValue[],
  chosen: number[],
): Steps<number[]> {
  switch (condition.kind) {
    case 'and': {
      let left = chosen;
      for (const child of condition.children) if (left.length > 0) left = yield* passing(child, rows, left);
      return left;
    }
    case 'or': {
      let failed = chosen;
      for (const child of condition.children)
        if (failed.length > 0) failed = without(failed, yield* passing(child, rows, failed));
      return without(chosen, failed);
    }
    case 'not':
      return without(chosen, yield* passing(condition.child, rows, chosen));
    case 'element':
      return yield* havingElement(condition, rows, chosen);
    case 'text': {
      // Under $elemMatch a row may be the string itself.
      const path = ['row', ...condition.field.parts].join('.');
      const passed: number[] = [];
      for (const position of chosen) {
        if (yield* condition.matches(textAt({ row: rows[position]! }, path))) passed.push(position);
        yield;
      }
      return passed;
    }
    default: {
      const test = rowTestOf(condition);
      const passed = chosen.filter((position) => test(rows[position]!));
      yield;
      return passed;
    }
  }
}

/** `some` is a part of `all`, in the same order. */
function without(all: number[], some: number[]): number[] {
  const rest: number[] = [];
  let next = 0;
  for (const position of all) {
    if (position === some[next]) next++;
    else rest.push(position);
  }
  return rest;
}

function rowTestOf(leaf: Exclude<Leaf, { kind: 'element' | 'text' }>): (row: JsonValue) => boolean {
  const { parts, holdsInstants } = leaf.field;
  const someValue = (row: JsonValue, test: ValueTest): boolean =>
    someAt(row, parts, 'both', holdsInstants ? (value) => test(instantOf(value) ?? value) : test);
  switch (leaf.kind) {
    case 'in': {
      const test: ValueTest = (value) => leaf.values.numberOf(value) !== undefined;
      return (row) => someValue(row, test);
    }
    case 'range': {
      const test: ValueTest = (value) => isWithin(value, leaf.bound);
      return (row) => someValue(row, test);
    }
    case 'all':
      return (row) => {
        const found = new Set<number>();
        return someValue(row, (value) => {
          const number = leaf.values.numberOf(value);
          return number !== undefined && found.add(number).size === leaf.values.size;
        });
      };
    case 'like':
      return (row) =>
        someAt(row, parts, 'elements', (value) => typeof value === 'string' && leaf.matches(value));
    case 'exists':
      return (row) => someAt(row, parts, 'array', (value) => value !== undefined);
    case 'size':
      return (row) =>
        someAt(row, parts, 'array', (value) => Array.isArray(value) && value.length === leaf.length);
  }
}

function* havingElement(
  { field, tests, inner }: Extract<Leaf, { kind: 'element' }>,
  rows: readonly JsonValue[],
  chosen: number[],
): Steps<number[]> {
  const elements: JsonValue[] = [];
  const owners: number[] = [];
  for (const position of chosen) {
    someAt(rows[position]!, field.parts, 'array', (value) => {
      for (const element of Array.isArray(value) ? value : []) {
        if (tests === 'fields' && isScalar(element)) continue;
        // To MongoDB the fields of an array are its positions.
        const isOpened = tests === 'fields' && Array.isArray(element);
        elements.push(isOpened ? Object.fromEntries(element.entries()) : element);
        owners.push(position);
      }
      return false;
    });
  }
  yield;
  const passed: number[] = [];
  for (let i = 0; i < elements.length;) {
    const batch: number[] = [];
    for (; i < elements.length && batch.length < ELEMENTS_PER_STEP; i++)
      if (owners[i] !== passed.at(-1)) batch.push(i);
    for (const element of yield* passing(inner, elements, batch))
      if (owners[element] !== passed.at(-1)) passed.push(owners[element]!);
  }
  return passed;
}
