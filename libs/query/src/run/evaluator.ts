import { likeMatcher, type PayloadSchema, payloadTest, valuesAt } from '@nearcast/engine';
import { inMiB, Status, StatusError } from '@nearcast/platform';
import { isObject, type JsonObject, type JsonValue } from '@nearcast/proto';
import { QUERY_LIMITS } from '../limits';
import type { Term } from '../plan/plan';
import { FUNCTIONS } from './functions';
import { canonical } from './values';
import { passesOfLike, TEXT_PASSES, workOf } from './work';

/** By slot. */
export type Row = JsonValue[];
type Evaluate = (row: Row) => JsonValue;

const POSITION = /^(?:0|[1-9]\d*)$/;

/** Turns terms into functions of a row. Logic has three values, where null is "unknown". */
export class Evaluator {
  /** For the present row. A row cannot be paused, so this bounds how long it holds the event loop. */
  private workBytes = 0;

  constructor(private readonly schemas: readonly PayloadSchema[]) {}

  /** Passes the rows for which the term is true, or without one all. */
  condition(term: Term | undefined): (row: Row) => boolean {
    if (term === undefined) return () => true;
    const evaluate = this.compile(term);
    return (row) => {
      this.workBytes = 0;
      return evaluate(row) === true;
    };
  }

  values(terms: readonly Term[]): (row: Row) => JsonValue[] {
    const all = terms.map((term) => this.compile(term));
    return (row) => {
      this.workBytes = 0;
      return all.map((evaluate) => this.spend(evaluate(row)));
    };
  }

  private compile(term: Term): Evaluate {
    switch (term.kind) {
      case 'value':
        return () => term.value;
      case 'column':
        return (row) => valueAt(row[term.slot] ?? null, term.path);
      case 'test':
        return this.test(term);
      case 'call':
        return this.call(term);
      case 'aggregate':
        throw new Error('an aggregate was left outside its grouping');
    }
  }

  private test({ slot, path, operators, knowsNull }: Extract<Term, { kind: 'test' }>): Evaluate {
    const field = path.slice(1).join('.');
    const passes = payloadTest({ [field]: operators }, this.schemas[slot]!);
    const isNull = payloadTest({ [field]: { $eq: null } }, this.schemas[slot]!);
    const passCount = '$text' in operators ? TEXT_PASSES : passesOfLike(operators.$like);
    return (row) => {
      const payload = (valueAt(row[slot] ?? null, path.slice(0, 1)) ?? {}) as JsonObject;
      this.spend(valueAt(payload, path.slice(1, 2)), passCount);
      return passes(payload) || (!knowsNull && isNull(payload) ? null : false);
    };
  }

  private call({ name, operands: terms }: Extract<Term, { kind: 'call' }>): Evaluate {
    const operands = terms.map((term) => this.compile(term));
    if (name === 'AND' || name === 'OR') return logic(name === 'OR', operands);
    const [first] = operands as [Evaluate];
    const constant = terms[1]?.kind === 'value' ? terms[1].value : undefined;
    if (name === 'LIKE') {
      if (typeof constant !== 'string') return () => null;
      const matches = likeMatcher(constant);
      return (row) => {
        const value = this.spend(first(row), passesOfLike(constant));
        return value === null ? null : typeof value === 'string' && matches(value);
      };
    }
    if (name === 'IN' && Array.isArray(constant) && constant.length > 0) {
      const listed = new Set(constant.map(canonical));
      const otherwise = constant.includes(null) ? null : false;
      return (row) => {
        const value = this.spend(first(row));
        return value === null ? null : listed.has(canonical(value)) || otherwise;
      };
    }
    const definition = FUNCTIONS.get(name);
    if (definition === undefined)
      throw new StatusError(Status.UNIMPLEMENTED, `a node does not know the function ${name}; upgrade it`);
    return (row) => definition.apply(...operands.map((evaluate) => this.spend(evaluate(row))));
  }

  private spend(value: JsonValue, passes = 1): JsonValue {
    if ((this.workBytes += passes * workOf(value)) <= QUERY_LIMITS.rowWorkBytes) return value;
    const problem = `for one row, the expressions go through more than the limit of ${inMiB(QUERY_LIMITS.rowWorkBytes)} of values`;
    throw new StatusError(Status.RESOURCE_EXHAUSTED, `the query has stopped: ${problem}`);
  }
}

/** @param decisive The value of one operand that settles the whole. */
function logic(decisive: boolean, operands: readonly Evaluate[]): Evaluate {
  return (row) => {
    let outcome: boolean | null = !decisive;
    for (const evaluate of operands) {
      const value = evaluate(row);
      if (value === decisive) return decisive;
      if (value !== !decisive) outcome = null;
    }
    return outcome;
  };
}

/** Null where nothing is. A name after an array gives the values that the objects in it have there. */
function valueAt(root: JsonValue, path: readonly string[]): JsonValue {
  let value = root;
  for (let nth = 0; nth < path.length && value !== null; nth++) {
    const part = path[nth]!;
    if (!Array.isArray(value)) value = isObject(value) && Object.hasOwn(value, part) ? value[part]! : null;
    else if (POSITION.test(part)) value = value[Number(part)] ?? null;
    else return valuesAt({ value }, ['value', ...path.slice(nth)]);
  }
  return value;
}
