/** The operators and functions on values. Each gives null for a value of a type that it does not take. */
import { instantOf } from '@nearcast/engine';
import { isObject, type JsonValue } from '@nearcast/proto';
import { canonical, compareValues, finiteOrNull, idOf, rankOfType } from './values';

type Apply = (...values: JsonValue[]) => JsonValue;

interface Definition {
  apply: Apply;
  /** The least and the most. Only a function that has them can be called by name. */
  argumentCounts?: [number, number];
}

function comparison(holds: (order: number) => boolean): Definition {
  return {
    apply: (a, b) =>
      a === null || b === null ? null : rankOfType(a) === rankOfType(b) && holds(compareValues(a, b)),
  };
}

function arithmetic(operate: (a: number, b: number) => number): Definition {
  return {
    apply: (a, b) => (typeof a === 'number' && typeof b === 'number' ? finiteOrNull(operate(a, b)) : null),
  };
}

function ofOne(apply: Apply): Definition {
  return { apply, argumentCounts: [1, 1] };
}

function textOf(value: JsonValue): string | undefined {
  return typeof value === 'object' ? undefined : String(value);
}

function concatenate(a: JsonValue, b: JsonValue): JsonValue {
  const [left, right] = [textOf(a), textOf(b)];
  return left === undefined || right === undefined ? null : left + right;
}

function isIn(value: JsonValue, list: JsonValue): JsonValue {
  if (!Array.isArray(list)) return null;
  if (value !== null && list.map(canonical).includes(canonical(value))) return true;
  return list.length > 0 && (value === null || list.includes(null)) ? null : false;
}

function asId(value: JsonValue): JsonValue {
  return idOf(value) ?? value;
}

function length(value: JsonValue): JsonValue {
  if (Array.isArray(value)) return value.length;
  return typeof value === 'string' ? value.replaceAll(/[\udc00-\udfff]/g, '').length : null;
}

/** Halves go away from zero. */
function round(value: JsonValue, digits: JsonValue = 0): JsonValue {
  if (typeof value !== 'number' || typeof digits !== 'number') return null;
  return finiteOrNull(Number(value.toFixed(Math.min(Math.max(Math.trunc(digits), 0), 30))));
}

/** The score that a search gives. */
function similarity(first: JsonValue, second: JsonValue, metric: JsonValue): JsonValue {
  if (!Array.isArray(first) || !Array.isArray(second) || first.length !== second.length) return null;
  let [dot, ofFirst, ofSecond, squares] = [0, 0, 0, 0];
  for (let nth = 0; nth < first.length; nth++) {
    const [a, b] = [first[nth] as number, second[nth] as number];
    dot += a * b;
    ofFirst += a * a;
    ofSecond += b * b;
    squares += (a - b) ** 2;
  }
  if (metric === 'dot') return dot;
  if (metric === 'cosine') return finiteOrNull(dot / Math.sqrt(ofFirst * ofSecond));
  if (metric === 'jaccard') return ofFirst + ofSecond === 0 ? 1 : dot / (ofFirst + ofSecond - dot);
  return 1 / (1 + (metric === 'hamming' ? squares : Math.sqrt(squares)));
}

export const FUNCTIONS: ReadonlyMap<string, Definition> = new Map(
  Object.entries<Definition>({
    '=': comparison((order) => order === 0),
    '<': comparison((order) => order < 0),
    '<=': comparison((order) => order <= 0),
    '>': comparison((order) => order > 0),
    '>=': comparison((order) => order >= 0),
    '+': arithmetic((a, b) => a + b),
    '-': arithmetic((a, b) => a - b),
    '*': arithmetic((a, b) => a * b),
    '/': arithmetic((a, b) => a / b),
    '%': arithmetic((a, b) => a % b),
    '||': { apply: concatenate },
    NEGATE: { apply: (value) => (typeof value === 'number' ? 0 - value : null) },
    NOT: { apply: (value) => (typeof value === 'boolean' ? !value : null) },
    'IS NULL': { apply: (value) => value === null },
    IN: { apply: isIn },
    LIST: { apply: (...values) => values },
    POINT: { apply: (id, payload) => (id === null ? null : { id, payload }) },
    ID: { apply: (value) => (Array.isArray(value) ? value.map(asId) : asId(value)) },
    INSTANT: { apply: (value) => instantOf(value) ?? value },
    ABS: ofOne((value) => (typeof value === 'number' ? Math.abs(value) : null)),
    COALESCE: {
      apply: (...values) => values.find((value) => value !== null) ?? null,
      argumentCounts: [1, 64],
    },
    LENGTH: ofOne(length),
    LOWER: ofOne((value) => (typeof value === 'string' ? value.toLowerCase() : null)),
    ROUND: { apply: round, argumentCounts: [1, 2] },
    SIMILARITY: { apply: similarity, argumentCounts: [2, 2] },
    TYPE: ofOne((edge) => (isObject(edge) ? (edge.label ?? null) : null)),
    UPPER: ofOne((value) => (typeof value === 'string' ? value.toUpperCase() : null)),
  }),
);
