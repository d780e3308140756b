/** Hands conditions on a field and a constant to the engine's filters, so that they mean the same wherever they run. */
import { checkPath, FilterError, type PayloadSchema, payloadTest } from '@nearcast/engine';
import type { JsonObject, JsonValue } from '@nearcast/proto';
import { Mistake } from '../mistake';
import type { Term } from './plan';
import { isId, type Terms } from './terms';

const RANGES = new Map([
  ['<', ['$lt', '$gt']],
  ['<=', ['$lte', '$gte']],
  ['>', ['$gt', '$lt']],
  ['>=', ['$gte', '$lte']],
  ['=', ['$eq', '$eq']],
]);
const UNKNOWN: Term = { kind: 'value', value: null };
/** A filter has 32 levels, and each AND or OR takes two. */
const DEEPEST_FILTER = 10;

type Call = Extract<Term, { kind: 'call' }>;
type Column = Extract<Term, { kind: 'column' }>;

/** The same term, with a test for each condition that a filter can express. */
export function withTests(term: Term, terms: Terms, schemas: readonly PayloadSchema[]): Term {
  if (term.kind !== 'call') return term;
  const at = terms.placeOf(term);
  const test = testOf(term, ({ slot, path }, operators) => {
    try {
      payloadTest({ [path.slice(1).join('.')]: operators }, schemas[slot]!);
    } catch (error) {
      if (!(error instanceof FilterError)) throw error;
      throw new Mistake(at, error.problem.replace('$text', 'CONTAINS'));
    }
    return { kind: 'test', slot, path, operators, knowsNull: term.name === 'IS NULL' };
  });
  if (test !== undefined) return test;
  if (term.name === 'CONTAINS') throw new Mistake(at, 'CONTAINS takes a text field and a string');
  return { ...term, operands: term.operands.map((operand) => withTests(operand, terms, schemas)) };
}

function testOf(
  { name, operands }: Call,
  test: (column: Column, operators: JsonObject) => Term,
): Term | undefined {
  const [left, right] = operands;
  if (name === 'IS NULL') return isField(left) ? test(left, { $eq: null }) : undefined;
  const isFlipped = left?.kind === 'value';
  const [field, constant] = isFlipped ? [right, left] : [left, right];
  if (!isField(field) || constant?.kind !== 'value') return undefined;
  const { value } = constant;
  let operator = RANGES.get(name)?.[Number(isFlipped)];
  if (name === 'IN' && isFlipped) operator = '$eq';
  else if (name === 'IN') return listTest(value as JsonValue[], (values) => test(field, { $in: values }));
  if (name === 'LIKE' && !isFlipped) operator = '$like';
  if (name === 'CONTAINS' && !isFlipped) operator = '$text';
  if (operator === undefined) return undefined;
  return value === null ? UNKNOWN : test(field, { [operator]: value });
}

/** Nothing is in an empty list, and nothing is known not to be in one that has a null. */
function listTest(list: JsonValue[], test: (values: JsonValue[]) => Term): Term {
  if (list.length === 0) return { kind: 'value', value: false };
  const values = list.filter((value) => value !== null);
  return values.length === list.length
    ? test(values)
    : { kind: 'call', name: 'OR', operands: [test(values), UNKNOWN] };
}

/** Whether a filter's path can reach it. */
function isField(term: Term | undefined): term is Column {
  if (term?.kind !== 'column' || (term.path[0] !== 'payload' && term.path[0] !== 'properties')) return false;
  const parts = term.path.slice(1);
  try {
    checkPath(parts.join('.'));
  } catch {
    return false;
  }
  return !parts.some((part) => part.includes('.'));
}

/**
 * The filter that passes the points for which a condition is true, or with `truth` false, those for which it is
 * false. Where it is unknown neither does. Undefined if the condition needs more than a filter.
 */
export function filterOf(term: Term, truth = true, depth = 0): JsonObject | undefined {
  if (term.kind === 'value') return term.value === truth ? {} : { $nor: [{}] };
  if (term.kind === 'test') {
    const path = term.path.slice(1).join('.');
    const passes = { [path]: term.operators };
    return truth ? passes : { $nor: term.knowsNull ? [passes] : [passes, { [path]: { $eq: null } }] };
  }
  if (term.kind !== 'call') return undefined;
  if (term.name === 'NOT') return filterOf(term.operands[0]!, !truth, depth);
  if ((term.name !== 'AND' && term.name !== 'OR') || depth === DEEPEST_FILTER) return undefined;
  const filters = term.operands.map((operand) => filterOf(operand, truth, depth + 1));
  if (!filters.every((filter) => filter !== undefined)) return undefined;
  return { [(term.name === 'AND') === truth ? '$and' : '$or']: filters };
}

/** The only ids of a slot for which a condition can hold, if it lists them. */
export function idsIn(term: Term, slot: number): JsonValue[] | undefined {
  if (term.kind !== 'call') return undefined;
  if (term.name === 'OR') {
    const lists = term.operands.map((operand) => idsIn(operand, slot));
    return lists.every((list) => list !== undefined) ? lists.flat() : undefined;
  }
  const [left, right] = term.operands;
  const [id, constant] = term.name === '=' && left?.kind === 'value' ? [right, left] : [left, right];
  if (id === undefined || !isId(id) || id.slot !== slot || constant?.kind !== 'value') return undefined;
  if (term.name === 'IN') return constant.value as JsonValue[];
  return term.name === '=' ? [constant.value] : undefined;
}
