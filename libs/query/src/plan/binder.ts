import { flawOfLike } from '@nearcast/engine';
import type { JsonObject, JsonValue } from '@nearcast/proto';
import { Mistake, oneOf, quoted } from '../mistake';
import { FUNCTIONS } from '../run/functions';
import { idOf } from '../run/values';
import type { Expression } from '../syntax/tree';
import type { AggregateName, Term } from './plan';
import type { Scope } from './scope';
import { isId, Terms } from './terms';

const AGGREGATES: readonly string[] = ['COUNT', 'SUM', 'AVG', 'MIN', 'MAX'] satisfies AggregateName[];

/** What a clause allows. */
export interface Context {
  /** Completes "cannot stand in ...". Undefined where aggregates may. */
  withoutAggregates?: string | undefined;
  /** The columns that have been given a name. Outside an aggregate they hide the fields of those names. */
  aliases?: ReadonlyMap<string, Term> | undefined;
}

type Of<Kind extends Expression['kind']> = Extract<Expression, { kind: Kind }>;

/** Gives expressions their meaning. A parameter becomes a value here, so it never passes through the grammar. */
export class Binder {
  readonly terms = new Terms();
  private readonly parameters = new Map<string, Term>();

  constructor(
    readonly scope: Scope,
    private readonly params: JsonObject,
  ) {}

  /** A term that the plan will hold. */
  term(expression: Expression, context: Context): Term {
    return this.terms.use(this.bind(expression, context));
  }

  condition(expression: Expression, context: Context): Term {
    return this.terms.use(this.bindCondition(expression, context));
  }

  /** @param subject Completes "... must be". */
  constant(expression: Expression, subject: string): JsonValue {
    if (!isConstant(expression))
      throw new Mistake(expression.at, `${subject} must be a constant or a parameter`);
    return (this.term(expression, {}) as Extract<Term, { kind: 'value' }>).value;
  }

  wholeNumber(expression: Expression, subject: string, least = 0, most = 2 ** 32 - 1): number {
    const value = this.constant(expression, subject);
    if (typeof value === 'number' && Number.isInteger(value) && value >= least && value <= most) return value;
    throw new Mistake(expression.at, `${subject} must be a whole number from ${least} to ${most}`);
  }

  /** A dense query for the points of a slot. */
  vector(value: JsonValue, slot: number, at: number): number[] {
    const { name, settings } = this.scope.tableOf(slot)!;
    if (
      !Array.isArray(value) ||
      !value.every((item) => typeof item === 'number' && Number.isFinite(Math.fround(item)))
    )
      throw new Mistake(at, 'expected a vector: an array of numbers within float32');
    if (value.length === settings.dimension) return (value as number[]).map(Math.fround);
    throw new Mistake(
      at,
      `the vector has ${value.length} values, but collection ${quoted(name)} has dimension ${settings.dimension}`,
    );
  }

  /** A point as a value. */
  point(slot: number, at: number): Term {
    const { terms } = this;
    return terms.call(at, 'POINT', terms.column(at, slot, ['id']), terms.column(at, slot, ['payload']));
  }

  /** `left = right`, where an integer stands for the id of its digits. */
  equality(at: number, left: Term, right: Term): Term {
    return this.terms.call(at, '=', this.asIdFor(right, left), this.asIdFor(left, right));
  }

  private bind(expression: Expression, context: Context): Term {
    const { at } = expression;
    switch (expression.kind) {
      case 'literal':
        return this.terms.value(at, expression.value);
      case 'parameter':
        return this.parameter(expression);
      case 'name':
        return this.name(expression, context);
      case 'list':
        return this.list(expression, context);
      case 'operation':
        return this.operation(expression, context);
      case 'call':
        return AGGREGATES.includes(expression.name)
          ? this.aggregate(expression, context)
          : this.call(expression, context);
    }
  }

  private bindCondition(expression: Expression, context: Context): Term {
    const term = this.bind(expression, context);
    return term.kind === 'column'
      ? this.terms.call(expression.at, '=', term, this.terms.value(expression.at, true))
      : term;
  }

  private parameter({ name, at }: Of<'parameter'>): Term {
    if (!Object.hasOwn(this.params, name)) throw new Mistake(at, `params has no ${quoted(name)}`);
    if (!this.parameters.has(name)) this.parameters.set(name, this.terms.value(at, this.params[name]!));
    return this.parameters.get(name)!;
  }

  private list({ operands, at }: Of<'list'>, context: Context): Term {
    const values: JsonValue[] = [];
    for (const operand of operands) if (operand.kind === 'literal') values.push(operand.value);
    if (values.length === operands.length) return this.terms.value(at, values);
    // As a call first, which counts the parameters against the limit before they are copied.
    const items = operands.map((operand) => this.bind(operand, context));
    const call = this.terms.call(at, 'LIST', ...items);
    return items.every((item) => item.kind === 'value')
      ? this.terms.value(
          at,
          items.map(({ value }) => value),
        )
      : call;
  }

  private name({ parts, isStar, at }: Of<'name'>, { aliases }: Context): Term {
    if (isStar) throw new Mistake(at, '* can stand only as a whole column, or in COUNT(*)');
    const aliased = parts.length === 1 ? aliases?.get(parts[0]!) : undefined;
    if (aliased !== undefined) return aliased;
    const { slot, rest } = this.scope.split(parts, at);
    if (rest.length === 0 && this.scope.tableOf(slot)) return this.point(slot, at);
    return this.terms.column(at, slot, this.scope.pathOf(slot, rest, at));
  }

  private operation({ operator, operands, at }: Of<'operation'>, context: Context): Term {
    const { terms } = this;
    if (operator === 'NEAR' || operator === 'MATCH') {
      const hint =
        operator === 'MATCH' ? '. CONTAINS tests for words anywhere' : '. SIMILARITY gives a score anywhere';
      throw new Mistake(
        at,
        `${operator} ranks the rows, so it can only stand in WHERE, joined to the rest by AND${hint}`,
      );
    }
    if (operator === 'AND' || operator === 'OR' || operator === 'NOT')
      return terms.call(at, operator, ...operands.map((operand) => this.bindCondition(operand, context)));
    const bound = operands.map((operand) => this.bind(operand, context));
    const [left, right] = bound as [Term, Term];
    if (operator === '=') return this.equality(at, left, right);
    if (operator === 'LIKE') return terms.call(at, operator, left, this.pattern(operands[1]!, operands[2]));
    if (operator !== 'IN') return terms.call(at, operator, ...bound);
    if (right.kind === 'value' && !Array.isArray(right.value))
      throw new Mistake(operands[1]!.at, 'expected an array after IN');
    return terms.call(at, operator, left, this.asIdFor(left, right));
  }

  private asIdFor(other: Term, term: Term): Term {
    if (!isId(other) || term.kind !== 'value') return term;
    const { value } = term;
    const ids = Array.isArray(value) ? value.map((item) => idOf(item) ?? item) : (idOf(value) ?? value);
    return this.terms.value(this.terms.placeOf(term), ids);
  }

  /** In the form of `$like`, whose escape character is always the backslash. */
  private pattern(given: Expression, escaping: Expression | undefined): Term {
    const pattern = this.constant(given, 'the pattern of LIKE');
    if (pattern === null) return this.terms.value(given.at, null);
    if (typeof pattern !== 'string') throw new Mistake(given.at, 'the pattern of LIKE must be a string');
    const escape = escaping && this.constant(escaping, 'ESCAPE');
    if (escaping && (typeof escape !== 'string' || !/^.$/su.test(escape)))
      throw new Mistake(escaping.at, 'ESCAPE must be a string of one character');
    let isEscaped = false;
    const translated = pattern.replaceAll(/./gsu, (character) => {
      const wasEscaped = isEscaped;
      isEscaped = !wasEscaped && character === escape;
      if (isEscaped) return '\\';
      return character === '\\' && !wasEscaped ? '\\\\' : character;
    });
    const flaw = flawOfLike(translated);
    if (flaw !== undefined) throw new Mistake(given.at, `the pattern ${flaw}`);
    return this.terms.value(given.at, translated);
  }

  private aggregate({ name, isDistinct, operands, at }: Of<'call'>, { withoutAggregates }: Context): Term {
    if (withoutAggregates !== undefined)
      throw new Mistake(at, `${name} cannot stand in ${withoutAggregates}`);
    const [operand] = operands;
    if (operand === undefined || operands.length > 1) throw new Mistake(at, `${name} takes one argument`);
    const countsRows =
      name === 'COUNT' && !isDistinct && operand.kind === 'name' && operand.parts.length === 0;
    let bound = countsRows ? [] : [this.bind(operand, { withoutAggregates: 'another aggregate' })];
    // Points are counted by their ids, which takes no payload.
    if (name === 'COUNT' && bound[0]?.kind === 'call' && bound[0].name === 'POINT')
      bound = bound[0].operands.slice(0, 1);
    return this.terms.make(at, {
      kind: 'aggregate',
      name: name as AggregateName,
      isDistinct,
      operands: bound,
    });
  }

  private call({ name, isDistinct, operands, at }: Of<'call'>, context: Context): Term {
    const counts = FUNCTIONS.get(name)?.argumentCounts;
    if (counts === undefined) {
      const known = [...FUNCTIONS].flatMap(([other, { argumentCounts }]) => (argumentCounts ? other : []));
      throw new Mistake(
        at,
        `there is no function ${quoted(name)}: expected ${oneOf([...AGGREGATES, ...known])}`,
      );
    }
    if (isDistinct) throw new Mistake(at, `DISTINCT goes with an aggregate, and ${name} is none`);
    const [least, most] = counts;
    if (operands.length < least || operands.length > most)
      throw new Mistake(
        at,
        `${name} takes ${least === most ? least : `${least} to ${most}`} argument${most > 1 ? 's' : ''}`,
      );
    if (name === 'SIMILARITY') return this.similarity(operands[0]!, operands[1]!, context);
    return this.terms.call(at, name, ...operands.map((operand) => this.bind(operand, context)));
  }

  private similarity(first: Expression, second: Expression, context: Context): Term {
    const { terms } = this;
    const slotOf = (expression: Expression): number => {
      const term = this.bind(expression, context);
      const column = term.kind === 'call' && term.name === 'POINT' ? term.operands[0]! : term;
      const isVector = column.kind === 'column' && (column !== term || column.path.join('.') === 'vector');
      if (isVector && this.scope.tableOf(column.slot)?.settings.dimension) return column.slot;
      throw new Mistake(expression.at, 'expected the vector of a point, such as vector or a.vector');
    };
    const slot = slotOf(first);
    const other = isConstant(second)
      ? terms.value(second.at, this.vector(this.constant(second, 'the vector'), slot, second.at))
      : terms.column(second.at, slotOf(second), ['vector']);
    const metric = terms.value(first.at, this.scope.tableOf(slot)!.settings.metric);
    return terms.call(first.at, 'SIMILARITY', terms.column(first.at, slot, ['vector']), other, metric);
  }
}

export function isConstant(expression: Expression): boolean {
  return expression.kind === 'list'
    ? expression.operands.every(isConstant)
    : expression.kind === 'literal' || expression.kind === 'parameter';
}
