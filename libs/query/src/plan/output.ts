/** Plans the columns, the groups and the order. */
import { QUERY_LIMITS } from '../limits';
import { Mistake, quoted } from '../mistake';
import type { Expression, Statement } from '../syntax/tree';
import type { Binder } from './binder';
import { GroupRow, hasAggregate, isFixedBy } from './grouping';
import type { Groups, SortKey, Term } from './plan';

interface Column {
  /** Undefined for a payload whose fields become columns. */
  name: string | undefined;
  /** For when another column has the name. */
  longName?: string | undefined;
  term: Term;
  at: number;
}

export interface Output {
  columns: (string | undefined)[];
  /** With `groups`, these three are over a group's row. */
  values: Term[];
  order: SortKey[];
  having: Term | undefined;
  groups: Groups | undefined;
}

export function planOutput(statement: Statement, binder: Binder): Output {
  const columns = statement.columns.flatMap(({ expression, alias }) => {
    if (expression.kind !== 'name' || !expression.isStar)
      return [columnOf(expression, alias?.text, statement, binder)];
    if (alias) throw new Mistake(alias.at, '* is several columns, which cannot have one name');
    return starColumns(expression, binder);
  });
  if (columns.length > QUERY_LIMITS.columns)
    throw new Mistake(
      columns[QUERY_LIMITS.columns]!.at,
      `there are more than the limit of ${QUERY_LIMITS.columns} columns`,
    );
  const named = statement.columns.flatMap(({ expression, alias }): [string, Term][] =>
    alias ? [[alias.text, columns.find(({ at }) => at === expression.at)!.term]] : [],
  );
  const aliases = new Map(named);
  const values = columns.map(({ term }) => term);
  const referred = (expression: Expression): Term => {
    if (
      expression.kind === 'parameter' ||
      (expression.kind === 'literal' && typeof expression.value === 'string')
    )
      throw new Mistake(
        expression.at,
        'expected a field or a column, but this value is the same for every row',
      );
    if (expression.kind !== 'literal' || typeof expression.value !== 'number')
      return binder.term(expression, { aliases });
    const column = columns[expression.value - 1];
    if (column && columns.slice(0, expression.value).every(({ name }) => name !== undefined))
      return binder.terms.use(column.term);
    throw new Mistake(expression.at, `there is no column number ${expression.value}`);
  };
  const order = statement.orderBy.map(({ expression, isDescending, nullsFirst }): SortKey => {
    const term = referred(expression);
    if (statement.isDistinct && !isFixedBy(term, values))
      throw new Mistake(expression.at, 'with DISTINCT, ORDER BY can use only the columns');
    return {
      term: binder.scope.isInstant(term) ? binder.terms.call(expression.at, 'INSTANT', term) : term,
      isDescending,
      nullsFirst,
    };
  });
  const having = statement.having && binder.condition(statement.having, { aliases });
  const output = { columns: namesOf(columns), values, order, having, groups: undefined };
  const isAggregated = [...values, ...order.map(({ term }) => term)].some(hasAggregate);
  if (!isAggregated && having === undefined && statement.groupBy.length === 0) return output;
  const keys = binder.scope.isPattern
    ? values.filter((term) => !hasAggregate(term))
    : statement.groupBy.map(referred);
  const misplaced = statement.groupBy.find((_, nth) => hasAggregate(keys[nth]!));
  if (misplaced) throw new Mistake(misplaced.at, 'an aggregate cannot stand in GROUP BY');
  const row = new GroupRow([...new Set(keys)], binder);
  return {
    columns: output.columns,
    values: values.map(row.termFor),
    order: order.map((key) => ({ ...key, term: row.termFor(key.term) })),
    having: having && row.termFor(having),
    groups: row.groups(),
  };
}

function columnOf(
  expression: Expression,
  alias: string | undefined,
  { text }: Statement,
  binder: Binder,
): Column {
  const { at, end } = expression;
  const term = binder.term(expression, {});
  if (alias !== undefined || expression.kind !== 'name')
    return { name: alias ?? text.slice(at, end), term, at };
  const longName = expression.parts.join('.');
  const { scope } = binder;
  return {
    name: scope.isPattern ? longName : scope.split(expression.parts, at).rest.join('.'),
    longName,
    term,
    at,
  };
}

function starColumns({ parts, at }: Extract<Expression, { kind: 'name' }>, binder: Binder): Column[] {
  const { scope, terms } = binder;
  const slots =
    parts.length === 0 ? [...scope.variables.keys()] : [parts.length === 1 ? scope.find(parts[0]!) : -1];
  if (parts.length > 0 && (slots[0]! < 0 || !scope.tableOf(slots[0]!)))
    throw new Mistake(
      at,
      `${quoted(parts.join('.'))} is not the name of a collection or a point of this statement`,
    );
  const columns = slots.flatMap((slot): Column[] => {
    const { name } = scope.variables[slot]!;
    if (name === undefined) return [];
    if (scope.isPattern && parts.length === 0)
      return [{ name, term: scope.tableOf(slot) ? binder.point(slot, at) : terms.column(at, slot, []), at }];
    const own = slot === scope.ranked ? ['id', 'score'] : ['id'];
    return [
      ...own.map((field) => ({
        name: field,
        longName: `${name}.${field}`,
        term: terms.column(at, slot, [field]),
        at,
      })),
      { name: undefined, term: terms.column(at, slot, ['payload']), at },
    ];
  });
  if (columns.length === 0) throw new Mistake(at, 'the pattern has no variable for * to return');
  for (const { term } of columns) terms.use(term);
  return columns;
}

/** A row is an object, so two columns can share a name only if they are the same. */
function namesOf(columns: readonly Column[]): (string | undefined)[] {
  const isShared = ({ name, term }: Column): boolean =>
    columns.some((other) => other.name === name && other.term !== term);
  const names = columns.map((column) => (isShared(column) ? (column.longName ?? column.name) : column.name));
  for (const [nth, name] of names.entries()) {
    if (name !== undefined && columns[names.indexOf(name)]!.term !== columns[nth]!.term)
      throw new Mistake(columns[nth]!.at, `two columns are named ${quoted(name)}; rename one with AS`);
  }
  return names;
}
