import type { JsonObject, JsonValue } from '@nearcast/proto';
import { Mistake, oneOf, quoted } from '../mistake';
import { FUNCTIONS } from '../run/functions';
import type { Expression } from '../syntax/tree';
import { likePatternOf } from './like-pattern';
import { refuseQuotedString } from './pitfalls';
import { type AggregateName, AGGREGATES, type Term } from './plan';
import type { Scope } from './scope';
import { isCall, isId, slotsOf, Terms } from './terms';

const COMPARISONS = ['=', '<', '<=', '>', '>='];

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
    const term = this.term(expression, {});
    if (term.kind === 'value') return term.value;
    throw new Mistake(expression.at, `${subject} must be a constant or a parameter`);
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

  /** Beside an id an integer stands for its digits, and beside a datetime field a date for its instant. */
  comparison(at: number, operator: string, left: Term, right: Term): Term {
    const { terms, scope } = this;
    const sides = [left, right];
    if (sides.some(isId)) {
      if (operator === '=')
        return terms.call(at, operator, this.asIdFor(right, left), this.asIdFor(left, right));
      if (sides.some((side) => side.kind === 'value' && typeof side.value === 'number'))
        throw new Mistake(at, 'an id is a string, so it is neither less nor greater than a number');
    }
    const isForFilter = ['column', 'value'].every((kind) => sides.some((side) => side.kind === kind));
    if (isForFilter || !sides.some((side) => scope.isInstant(side)))
      return terms.call(at, operator, left, right);
    return terms.call(at, operator, ...sides.map((side) => terms.call(at, 'INSTANT', side)));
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
    return this.terms.call(at, 'LIST', ...operands.map((operand) => this.bind(operand, context)));
  }

  private name({ parts, isStar, at }: Of<'name'>, { aliases }: Context): Term {
    if (isStar) throw new Mistake(at, '* can stand only as a whole column, or in COUNT(*)');
    const [first, ...others] = parts as [string, ...string[]];
    const aliased = aliases?.get(first);
    if (aliased && others.length === 0) return aliased;
    if (aliased && this.scope.find(first) < 0) return this.inside(aliased, others, at);
    const { slot, rest } = this.scope.split(parts, at);
    if (rest.length === 0 && this.scope.tableOf(slot)) return this.point(slot, at);
    return this.terms.column(at, slot, this.scope.pathOf(slot, rest, at));
  }

  /** A field of a column that is called by its alias. */
  private inside(whole: Term, rest: string[], at: number): Term {
    const [slot] = slotsOf(whole) as [number];
    if (whole.kind === 'column' && whole.path.length > 0)
      return this.terms.column(at, slot, [...whole.path, ...rest]);
    if (whole.kind === 'column' || isCall(whole, 'POINT'))
      return this.terms.column(at, slot, this.scope.pathOf(slot, rest, at));
    throw new Mistake(at, 'this is the alias of a computed column, which has no fields');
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
    if (operator === 'IN' || COMPARISONS.includes(operator)) refuseQuotedString(operands[0]!, operands[1]!);
    const [left, right] = bound as [Term, Term];
    if (COMPARISONS.includes(operator)) return this.comparison(at, operator, left, right);
    if (operator === 'LIKE') return terms.call(at, operator, left, this.pattern(operands[1]!, operands[2]));
    if (operator !== 'IN') return terms.call(at, operator, ...bound);
    const list = operands[1]!;
    if (right.kind === 'value' && !Array.isArray(right.value))
      throw new Mistake(list.at, 'expected an array after IN');
    const [only, ...more] = list.kind === 'list' ? list.operands : [];
    if (only?.kind === 'parameter' && more.length === 0 && Array.isArray(this.params[only.name]))
      throw new Mistake(list.at, `a parameter that is the whole list stands alone: IN $${only.name}`);
    return terms.call(at, operator, left, this.asIdFor(left, right));
  }

  private asIdFor(other: Term, term: Term): Term {
    return isId(other) && !isId(term) ? this.terms.call(this.terms.placeOf(term), 'ID', term) : term;
  }

  private pattern(given: Expression, escaping: Expression | undefined): Term {
    const pattern = this.constant(given, 'the pattern of LIKE');
    const escape = escaping && { value: this.constant(escaping, 'ESCAPE'), at: escaping.at };
    return this.terms.value(given.at, likePatternOf({ value: pattern, at: given.at }, escape));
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

function isConstant(expression: Expression): boolean {
  return expression.kind === 'list'
    ? expression.operands.every(isConstant)
    : expression.kind === 'literal' || expression.kind === 'parameter';
}
