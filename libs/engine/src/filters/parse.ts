import { isObject, type JsonObject, type JsonValue } from '@nearcast/proto';
import { TextError, textMatcher } from '../text';
import type { PayloadSchema } from '../types';
import { joined, negated, NEVER, type Condition, type Field } from './condition';
import { StructReader } from './encoded';
import { FilterError, shortened } from './filter-error';
import { instantOf } from './instant';
import { flawOfLike, likeMatcher } from './like';
import { checkPath, isScalar } from './paths';
import type { Steps } from './steps';
import { ValueSet } from './value-set';

export const MAX_LEVELS = 32;
const MAX_CONDITIONS = 1024;
const MAX_LISTED_VALUES = 100_000;
/** No filter within the other limits has more JSON values, so decoding can stop here. */
const MAX_JSON_VALUES = MAX_LISTED_VALUES + (MAX_LEVELS + 1) * MAX_CONDITIONS;
const MAX_TEXT_CHARACTERS = 16_384;
/** Up to this length `$all` becomes one equality a value, which an index can answer. */
const MAX_SPLIT_ALL = 16;
const VALUES_PER_STEP = 512;

const LOGICAL_OPERATORS = ['$and', '$or', '$nor'];
const FIELD_OPERATORS =
  '$eq $ne $gt $gte $lt $lte $in $nin $exists $all $size $elemMatch $not $text $like'.split(' ');
const TOO_MANY_VALUES = 'the filter has more than the limit of 100,000 listed values';

/** Gives meaning to bytes that passed checkStruct, or throws a FilterError. */
export function* parseFilter(bytes: Uint8Array, schema: PayloadSchema): Steps<Condition> {
  const filter = yield* new StructReader(bytes).objectInSteps((count, route) => {
    if (count > MAX_JSON_VALUES) throw new FilterError(route.reduce(placeOf, 'filter'), TOO_MANY_VALUES);
  });
  return yield* new Parser(schema).filter(filter as JsonObject, '', 'filter');
}

export function holdsInstants({ payloadIndexes }: PayloadSchema, path: string): boolean {
  return payloadIndexes.some((index) => index.path === path && index.type === 'datetime');
}

function placeOf(parent: string, step: string | number): string {
  return typeof step === 'number' ? `${parent}[${step}]` : `${parent}.${shortened(step)}`;
}

function isOperator(key: string): boolean {
  return key.startsWith('$');
}

function hasOperator(value: JsonValue): value is JsonObject {
  return isObject(value) && Object.keys(value).some(isOperator);
}

function expected(place: string, wanted: string, value: JsonValue): FilterError {
  let found = typeof value === 'string' ? JSON.stringify(shortened(value)) : 'an object';
  if (Array.isArray(value)) found = value.length === 0 ? 'an empty array' : 'an array';
  else if (typeof value !== 'string' && isScalar(value)) found = String(value);
  return new FilterError(place, `expected ${wanted}, not ${found}`);
}

function unknownOperator(place: string, operator: string): FilterError {
  const known = [...FIELD_OPERATORS, ...LOGICAL_OPERATORS].join(' ');
  return new FilterError(place, `unknown operator ${shortened(operator)}; the operators are ${known}`);
}

function valuesWithin(value: JsonValue): number {
  if (isScalar(value)) return 0;
  return Object.values(value).reduce((sum: number, inner) => sum + 1 + valuesWithin(inner), 0);
}

class Parser {
  private conditions = 0;
  private listedValues = 0;
  private textCharacters = 0;

  constructor(private readonly schema: PayloadSchema) {}

  /** `base` is the path of the array whose elements are tested, or '' for the payload. */
  *filter(filter: JsonObject, base: string, place: string): Steps<Condition> {
    const children: Condition[] = [];
    for (const [key, value] of Object.entries(filter)) {
      const inner = placeOf(place, key);
      if (LOGICAL_OPERATORS.includes(key)) children.push(yield* this.logical(key, value, base, inner));
      else if (!isOperator(key)) children.push(yield* this.field(key, value, base, inner));
      else if (!FIELD_OPERATORS.includes(key)) throw unknownOperator(inner, key);
      else {
        const hint = key === '$not' ? '; $nor negates a whole filter' : '';
        throw new FilterError(inner, `${key} belongs under a field, as in {"field": {"${key}": ...}}${hint}`);
      }
    }
    if (children.length === 0) this.countCondition(place);
    return joined('and', children);
  }

  private *logical(operator: string, operand: JsonValue, base: string, place: string): Steps<Condition> {
    if (!Array.isArray(operand) || operand.length === 0)
      throw expected(place, 'an array of at least one filter', operand);
    const children: Condition[] = [];
    for (const [i, filter] of operand.entries()) {
      if (!isObject(filter)) throw expected(placeOf(place, i), 'a filter, which is an object', filter);
      children.push(yield* this.filter(filter, base, placeOf(place, i)));
    }
    if (operator === '$nor') return negated(joined('or', children));
    return joined(operator === '$and' ? 'and' : 'or', children);
  }

  private *field(subpath: string, value: JsonValue, base: string, place: string): Steps<Condition> {
    const path = base === '' ? subpath : `${base}.${subpath}`;
    checkPath(path, place);
    const field = { path, parts: subpath.split('.'), holdsInstants: holdsInstants(this.schema, path) };
    if (hasOperator(value)) return yield* this.operators(field, value, place);
    if (!isObject(value) || Object.keys(value).length === 0)
      return yield* this.operator(field, '$eq', value, place);
    const children: Condition[] = [];
    for (const [key, inner] of Object.entries(value))
      children.push(yield* this.field(`${subpath}.${key}`, inner, base, placeOf(place, key)));
    return joined('and', children);
  }

  private *operators(field: Field, operators: JsonObject, place: string): Steps<Condition> {
    const children: Condition[] = [];
    for (const [key, operand] of Object.entries(operators))
      children.push(yield* this.operator(field, key, operand, placeOf(place, key)));
    return joined('and', children);
  }

  private *operator(field: Field, operator: string, operand: JsonValue, place: string): Steps<Condition> {
    if (operator === '$not') {
      if (!hasOperator(operand)) throw expected(place, 'an object of operators, such as {"$gt": 1}', operand);
      return negated(yield* this.operators(field, operand, place));
    }
    this.countCondition(place);
    switch (operator) {
      case '$eq':
        return this.equality(field, operand, place);
      case '$ne':
        return negated(this.equality(field, operand, place));
      case '$in':
        return { kind: 'in', field, values: yield* this.list(field, operand, place) };
      case '$nin':
        return negated({ kind: 'in', field, values: yield* this.list(field, operand, place) });
      case '$gt':
      case '$gte':
      case '$lt':
      case '$lte':
        return this.range(field, operator, operand, place);
      case '$exists':
        if (operand === true || operand === 1) return { kind: 'exists', field };
        if (operand === false || operand === 0) return negated({ kind: 'exists', field });
        throw expected(place, 'true or false', operand);
      case '$size':
        if (typeof operand !== 'number' || !Number.isInteger(operand) || operand < 0)
          throw expected(place, 'a whole number from 0', operand);
        return { kind: 'size', field, length: operand };
      case '$all':
        return yield* this.all(field, operand, place);
      case '$elemMatch':
        return yield* this.element(field, operand, place);
      case '$text':
        yield;
        return this.text(field, operand, place);
      case '$like': {
        if (typeof operand !== 'string') throw expected(place, 'a string', operand);
        const flaw = flawOfLike(operand);
        if (flaw !== undefined) throw new FilterError(place, `the pattern ${flaw}`);
        yield;
        return { kind: 'like', field, matches: likeMatcher(operand) };
      }
      default:
        if (LOGICAL_OPERATORS.includes(operator))
          throw new FilterError(place, `${operator} joins whole filters, so it cannot stand under a field`);
        if (isOperator(operator)) throw unknownOperator(place, operator);
        throw new FilterError(place, 'an object holds either operators or fields, not both');
    }
  }

  private equality(field: Field, operand: JsonValue, place: string): Condition {
    this.countValues(valuesWithin(operand), place);
    return equalTo(field, comparable(field, operand, place));
  }

  private range(field: Field, operator: string, operand: JsonValue, place: string): Condition {
    const isInclusive = operator.endsWith('e');
    const value = comparable(field, operand, place);
    if (!isScalar(value)) throw expected(place, 'a number, a string or a boolean', value);
    if (value === null) return isInclusive ? equalTo(field, null) : NEVER;
    return { kind: 'range', field, bound: { value, isLower: operator.startsWith('$g'), isInclusive } };
  }

  private *list(field: Field, operand: JsonValue, place: string): Steps<ValueSet> {
    if (!Array.isArray(operand)) throw expected(place, 'an array', operand);
    this.countValues(operand.length, place);
    const values = new ValueSet();
    for (const [i, item] of operand.entries()) {
      if (!isScalar(item)) this.countValues(valuesWithin(item), place);
      if (hasOperator(item)) throw new FilterError(placeOf(place, i), 'expected a value, not an operator');
      values.add(field.holdsInstants ? comparable(field, item, placeOf(place, i)) : item);
      if (i % VALUES_PER_STEP === VALUES_PER_STEP - 1) yield;
    }
    return values;
  }

  private *all(field: Field, operand: JsonValue, place: string): Steps<Condition> {
    if (!Array.isArray(operand)) throw expected(place, 'an array', operand);
    if (operand.length === 0) return NEVER;
    if (!hasOperator(operand[0]!)) {
      const values = yield* this.list(field, operand, place);
      if (operand.length > MAX_SPLIT_ALL) return { kind: 'all', field, values };
      const equalities = operand.map((item) => equalTo(field, comparable(field, item, place)));
      return joined('and', equalities);
    }
    const children: Condition[] = [];
    for (const [i, item] of operand.entries()) {
      if (!isObject(item) || Object.keys(item).join() !== '$elemMatch')
        throw new FilterError(placeOf(place, i), '$all takes either only values or only {"$elemMatch": ...}');
      children.push(yield* this.operators(field, item, placeOf(place, i)));
    }
    return joined('and', children);
  }

  private *element(field: Field, operand: JsonValue, place: string): Steps<Condition> {
    if (!isObject(operand)) throw expected(place, 'an object', operand);
    if (Object.keys(operand).some((key) => FIELD_OPERATORS.includes(key))) {
      const inner = yield* this.operators({ ...field, parts: [] }, operand, place);
      return { kind: 'element', field, tests: 'value', inner };
    }
    return { kind: 'element', field, tests: 'fields', inner: yield* this.filter(operand, field.path, place) };
  }

  private text(field: Field, words: JsonValue, place: string): Condition {
    const textField = this.schema.textFields.find(({ path }) => path === field.path);
    if (!textField)
      throw new FilterError(place, `$text needs a text field, and "${field.path}" is not in text_fields`);
    if (typeof words !== 'string') throw expected(place, 'a string', words);
    if ((this.textCharacters += words.length) > MAX_TEXT_CHARACTERS)
      throw new FilterError(place, 'the filter has more than the limit of 16,384 characters under $text');
    try {
      return {
        kind: 'text',
        field,
        language: textField.language,
        words,
        matches: textMatcher(textField, words),
      };
    } catch (error) {
      throw error instanceof TextError ? new FilterError(place, `the text ${error.message}`) : error;
    }
  }

  private countCondition(place: string): void {
    if (++this.conditions > MAX_CONDITIONS)
      throw new FilterError(place, 'the filter has more than the limit of 1,024 conditions');
  }

  private countValues(count: number, place: string): void {
    if ((this.listedValues += count) > MAX_LISTED_VALUES) throw new FilterError(place, TOO_MANY_VALUES);
  }
}

function equalTo(field: Field, value: JsonValue): Condition {
  const values = new ValueSet();
  values.add(value);
  return { kind: 'in', field, values };
}

function comparable(field: Field, operand: JsonValue, place: string): JsonValue {
  if (!field.holdsInstants || operand === null) return operand;
  const instant = instantOf(operand);
  if (instant !== undefined) return instant;
  const wanted = `a date such as "2024-05-01T12:00:00Z" or milliseconds since 1970, as "${field.path}" is a datetime`;
  throw expected(place, wanted, operand);
}
