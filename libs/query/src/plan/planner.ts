import { compareIds, type PayloadSchema } from '@nearcast/engine';
import { LIMITS } from '@nearcast/platform';
import type { JsonObject } from '@nearcast/proto';
import { QUERY_LIMITS } from '../limits';
import { Mistake, placingMistakes, quoted } from '../mistake';
import { conjunctsOf, type JoinClause, type Statement } from '../syntax/tree';
import { Binder } from './binder';
import { filterOf, idsIn, withTests } from './conditions';
import { type Output, planOutput } from './output';
import { Walk } from './pattern';
import { refuseAliasInWhere } from './pitfalls';
import type { Groups, Join, Plan, Rows, SortKey, Source, Step, Term } from './plan';
import { isRanking, type RankingClause, SearchBuilder, subjectOf } from './ranking';
import { Scope, type Table } from './scope';
import { allOf, isCall, isId, needsOf, pathsIn, slotsOf } from './terms';

export type { Table };

const DEFAULT_HITS = 10;
const NO_NEEDS = { paths: [], vector: false };

export interface Setting {
  /** That of FROM, or for a MATCH the request's. */
  main: Table;
  /** One for each JOIN. */
  joined: readonly Table[];
  params: JsonObject;
  /** No more rows than one beyond this are ever kept. */
  maxRows: number;
}

/** Throws INVALID_ARGUMENT with the line and the column of a mistake. */
export function planStatement(statement: Statement, setting: Setting): Plan {
  return placingMistakes(statement.text, () => new Planner(statement, setting).plan());
}

/** Tests each condition as early as its slots allow. Which index serves a filter or a search is the engine's choice. */
class Planner {
  private readonly scope: Scope;
  private readonly binder: Binder;
  private readonly walk: Walk | undefined;
  private readonly firstJoinSlot: number;
  private readonly schemas: PayloadSchema[];

  constructor(
    private readonly statement: Statement,
    private readonly setting: Setting,
  ) {
    const { from, joins } = statement;
    const scope = (this.scope = new Scope('nodes' in from));
    this.binder = new Binder(scope, setting.params);
    if (joins.length > QUERY_LIMITS.joins)
      throw new Mistake(
        joins.at(-1)!.collection.at,
        `there are more than the limit of ${QUERY_LIMITS.joins} joins`,
      );
    this.walk = 'nodes' in from ? new Walk(from, setting.main, scope) : undefined;
    const tables = 'nodes' in from ? setting.joined : [setting.main, ...setting.joined];
    for (const [nth, { collection, alias = collection }] of ('nodes' in from
      ? joins
      : [from, ...joins]
    ).entries())
      scope.add({ kind: 'point', name: alias.text, table: tables[nth]! }, alias);
    this.firstJoinSlot = scope.variables.length - joins.length;
    this.schemas = scope.variables.map((_, slot) => {
      const { payloadIndexes = [], textFields = [] } = scope.tableOf(slot)?.settings ?? {};
      return { payloadIndexes: payloadIndexes.filter(({ type }) => type === 'datetime'), textFields };
    });
  }

  plan(): Plan {
    const { statement, binder, scope, walk, schemas } = this;
    refuseAliasInWhere(statement);
    const written = conjunctsOf(statement.where);
    const rankings = written.filter(isRanking);
    this.noteRanked(rankings);
    const conditions = [
      ...(walk?.conditions(binder) ?? []),
      ...written
        .filter((one) => !isRanking(one))
        .map((one) => binder.condition(one, { withoutAggregates: 'WHERE' })),
    ].map(this.finish);
    const anchor = walk?.anchor(scope.ranked, conditions) ?? 0;
    const steps = walk?.steps(anchor, binder, this.finish) ?? [];
    const joins = statement.joins.map((clause, nth) => this.join(clause, nth));
    const output = this.finishOutput(planOutput(statement, binder));
    const offset = statement.offset ? binder.wholeNumber(statement.offset, 'OFFSET') : 0;
    const limit = statement.limit && binder.wholeNumber(statement.limit, 'LIMIT');

    const filled = [anchor];
    const takeTestable = (): Term[] => {
      const testable = conditions.filter((term) => slotsOf(term).every((slot) => filled.includes(slot)));
      conditions.splice(0, Infinity, ...conditions.filter((term) => !testable.includes(term)));
      return testable;
    };
    const source = this.source(anchor, takeTestable(), rankings, output, offset + (limit ?? DEFAULT_HITS));
    for (const step of steps) {
      filled.push(step.to, step.edge);
      step.where = allOf(takeTestable());
    }

    const isOnShards = source.access.kind === 'scan' && steps.length + joins.length === 0;
    const keep = offset + Math.min(limit ?? Infinity, this.setting.maxRows + 1);
    const { rows, isPresorted } = this.rowsOf(output, keep, isOnShards);
    const shape = output.groups ?? rows;
    const where = allOf(conditions);
    const read = [
      ...[source.where, where, ...termsOf(shape)],
      ...steps.map((step) => step.where),
      ...joins.flatMap(({ key, on }) => [key, on]),
    ];
    source.needs = needsOf(read, [anchor]);
    for (const join of joins) join.needs = needsOf(read, [join.slot]);
    for (const step of steps) this.finishStep(step, steps.length, read, shape);
    return {
      collection: this.setting.main.name,
      names: scope.variables.map(({ name }, slot) => name ?? `#${slot}`),
      ...{ source, steps, joins, where, isOnShards, isPresorted, offset },
      stepNeeds: needsOf(
        read,
        steps.flatMap(({ to, isClosing }) => (isClosing ? [] : to)),
      ),
      fragment: { schemas, needs: source.needs, where: isOnShards ? source.where : undefined, shape },
      afterGroups: output.groups && { having: output.having, shape: rows },
      columns: output.columns,
      limit: limit ?? Infinity,
    };
  }

  private readonly finish = (term: Term): Term => withTests(term, this.binder.terms, this.schemas);

  private noteRanked([first]: RankingClause[]): void {
    const { fusion, options } = this.statement;
    const needless = fusion?.strategy ?? options[0]?.name;
    if (first === undefined) {
      if (needless)
        throw new Mistake(
          needless.at,
          `${fusion ? 'USING FUSION' : 'WITH'} needs a NEAR or a MATCH in WHERE`,
        );
      return;
    }
    this.scope.ranked = subjectOf(first, this.scope).slot;
    if (this.scope.ranked >= this.firstJoinSlot)
      throw new Mistake(
        first.at,
        `${first.operator} cannot search a joined collection, which is only read by id`,
      );
  }

  private finishOutput(output: Output): Output {
    const { finish } = this;
    const { groups } = output;
    return {
      columns: output.columns,
      values: output.values.map(finish),
      order: output.order.map((key) => ({ ...key, term: finish(key.term) })),
      having: output.having && finish(output.having),
      groups: groups && {
        kind: 'groups',
        keys: groups.keys.map(finish),
        aggregates: groups.aggregates.map((one) => ({ ...one, operand: one.operand && finish(one.operand) })),
      },
    };
  }

  private source(
    slot: number,
    conditions: Term[],
    rankings: RankingClause[],
    output: Output,
    rows: number,
  ): Source {
    const ids = conditions.map((term) => idsIn(term, slot)).find((list) => list !== undefined);
    if (ids !== undefined && rankings.length === 0) {
      const valid = ids.filter(
        (id): id is string => typeof id === 'string' && id !== '' && Buffer.byteLength(id) <= LIMITS.idBytes,
      );
      const access = { kind: 'lookup', ids: [...new Set(valid)].sort(compareIds) } as const;
      return { slot, needs: NO_NEEDS, access, filter: undefined, where: allOf(conditions) };
    }
    const translated = conditions.map((term) => filterOf(term));
    const filters = translated.filter((filter) => filter !== undefined);
    const rest = conditions.filter((_, nth) => translated[nth] === undefined);
    const source = {
      slot,
      needs: NO_NEEDS,
      filter: filters.length > 1 ? { $and: filters } : filters[0],
      where: allOf(rest),
    };
    if (rankings.length === 0) return { ...source, access: { kind: 'scan' } };
    const { request, k } = new SearchBuilder(this.binder).build(rankings, this.statement);
    if (k === undefined && (output.groups || this.statement.isDistinct))
      throw new Mistake(
        rankings[0]!.at,
        'say how many hits are to be grouped or made distinct, as in WITH (k = 100)',
      );
    if (k === undefined && rows > LIMITS.results)
      throw new Mistake(
        rankings[0]!.at,
        `LIMIT and OFFSET ask for ${rows} hits, but the limit of a search is ${LIMITS.results}`,
      );
    const floors = rest.flatMap((term) => boundOf(term, 'score', '>') ?? []);
    if (floors.length > 0) request.minScore = Math.max(...floors);
    const isByDistance = rankings.length === 1 && !request.sparse && request.textMode !== 'keyword';
    const ceilings = isByDistance ? rest.flatMap((term) => boundOf(term, 'distance', '<') ?? []) : [];
    const mostDistance = ceilings.length > 0 ? Math.min(...ceilings) : undefined;
    const isRowAHit = this.scope.variables.length === 1;
    const mostRows = isRowAHit && ids !== undefined ? Math.max(new Set(ids).size, 1) : Infinity;
    return {
      ...source,
      access: { kind: 'search', request, k, rows: Math.min(rows, mostRows), mostDistance },
    };
  }

  private join({ collection, isOuter, on }: JoinClause, nth: number): Join {
    const slot = this.firstJoinSlot + nth;
    const conditions = conjunctsOf(on).map((one) => this.binder.condition(one, { withoutAggregates: 'ON' }));
    if (conditions.flatMap(slotsOf).some((other) => other > slot))
      throw new Mistake(on.at, 'ON cannot use a collection that is joined later');
    const keyOf = (term: Term): Term | undefined => {
      const sides = isCall(term, '=') ? term.operands : [];
      const key = sides.find((side) => !slotsOf(side).includes(slot));
      return sides.some((side) => isId(side) && side.slot === slot) ? key : undefined;
    };
    const equality = conditions.find(keyOf);
    if (equality === undefined) {
      const id = `${this.scope.variables[slot]!.name!}.id`;
      throw new Mistake(
        on.at,
        `collection ${quoted(collection.text)} is joined by its id: expected a condition such as ${id} = ...`,
      );
    }
    const others = conditions.filter((term) => term !== equality).map(this.finish);
    const key = keyOf(equality)!;
    return {
      collection: collection.text,
      slot,
      needs: NO_NEEDS,
      key: this.finish(isCall(key, 'ID') ? key.operands[0]! : key),
      on: allOf(others),
      isOuter,
    };
  }

  /** Shards answer in any order, so where they make the rows or the groups, further keys settle every tie. */
  private rowsOf(
    { values, order, groups }: Output,
    keep: number,
    isOnShards: boolean,
  ): { rows: Rows; isPresorted: boolean } {
    const { isDistinct } = this.statement;
    let ties: Term[] = [];
    if (isDistinct && (isOnShards || groups || order.length > 0)) ties = values;
    else if (groups)
      ties = groups.keys.map((_, place) => ({ kind: 'column', slot: 0, path: [String(place)] }));
    else if (isOnShards) ties = [{ kind: 'column', slot: 0, path: ['id'] }];
    const keys = [
      ...order,
      ...ties.map((term): SortKey => ({ term, isDescending: false, nullsFirst: true })),
    ];
    const [first] = keys;
    const isPresorted =
      !groups && (first === undefined || (isOnShards && isId(first.term) && !first.isDescending));
    return { rows: { kind: 'rows', values, order: keys, isDistinct, keep }, isPresorted };
  }

  private finishStep(step: Step, stepCount: number, read: (Term | undefined)[], shape: Groups | Rows): void {
    const paths = pathsIn(read, [step.edge]);
    const ignoresRepeats =
      shape.kind === 'rows'
        ? shape.isDistinct
        : shape.aggregates.every(({ name, isDistinct }) => isDistinct || name === 'MIN' || name === 'MAX');
    step.keepsEdges = paths.length > 0;
    step.needsProperties = step.keepsEdges || step.edgeWhere !== undefined;
    step.isReachOnly =
      stepCount === 1 && ignoresRepeats && !step.keepsEdges && (step.length?.least ?? 2) <= 1;
  }
}

function termsOf(shape: Groups | Rows): (Term | undefined)[] {
  return shape.kind === 'rows'
    ? [...shape.values, ...shape.order.map(({ term }) => term)]
    : [...shape.keys, ...shape.aggregates.map(({ operand }) => operand)];
}

/** The number that a condition puts on one side of a hit's score or distance. The search can stop there. */
function boundOf(term: Term, field: 'score' | 'distance', side: '<' | '>'): number | undefined {
  if (term.kind !== 'call' || !/^[<>]=?$/.test(term.name)) return undefined;
  const [subject, bound] = (term.name.startsWith(side) ? term.operands : term.operands.toReversed()) as [
    Term,
    Term,
  ];
  const isField = subject.kind === 'column' && subject.path.join() === field;
  return isField && bound.kind === 'value' && typeof bound.value === 'number' ? bound.value : undefined;
}
