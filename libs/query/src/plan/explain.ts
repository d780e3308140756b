import type { JsonValue, SearchRequest } from '@nearcast/proto';
import type { Groups, Plan, Rows, Step, Term } from './plan';

const SHOWN_CHARACTERS = 2000;
const ARROWS = { outgoing: ['-', '->'], incoming: ['<-', '-'], both: ['-', '-'] } as const;

export interface Explained {
  step: string;
  runs_on: 'shards' | 'router';
  detail: string;
}

type Show = (term: Term) => string;

/** The steps of a plan, in the order in which a row passes them. */
export function explain(plan: Plan): Explained[] {
  const { source, names, fragment, afterGroups } = plan;
  const lines: Explained[] = [];
  const add = (step: string, isOnShards: boolean, detail: string | undefined): void => {
    if (detail !== undefined)
      lines.push({ step, runs_on: isOnShards ? 'shards' : 'router', detail: shortened(detail) });
  };
  const show: Show = (term) =>
    textOf(term, (slot, path) => [names[slot], ...(path.length > 1 ? path.slice(1) : path)].join('.'));
  const { access } = source;
  const subject = `${plan.collection} as ${names[source.slot]!}`;
  if (access.kind === 'search') {
    const depth = access.k === undefined ? `as many hits as give ${access.rows} rows` : `${access.k} hits`;
    add('search', true, `${subject}: ${depth} by ${queriesOf(access.request)}`);
  } else if (access.kind === 'lookup') add('get', true, `${subject}: ${access.ids.length} by id`);
  else add(isCount(plan) ? 'count' : 'scan', true, subject);
  add('filter', true, source.filter && JSON.stringify(source.filter));
  add('where', plan.isOnShards, source.where && show(source.where));
  for (const step of plan.steps) {
    add('expand', true, stepText(step, names, show));
    add('where', false, step.where && show(step.where));
  }
  for (const { collection, slot, key, on, isOuter } of plan.joins) {
    const condition = `${names[slot]!}.id = ${show(key)}${on ? ` AND ${show(on)}` : ''}`;
    add(isOuter ? 'left join' : 'join', false, `${collection} as ${names[slot]!} on ${condition}`);
  }
  add('where', false, plan.where && show(plan.where));
  const { shape } = fragment;
  if (shape.kind === 'rows') {
    add('select', plan.isOnShards, rowsText(shape, show));
    if (plan.isOnShards) add('merge', false, 'the rows of all shards');
  } else {
    const parts = groupParts(shape, show);
    const showGrouped: Show = (term) => textOf(term, (_, [place]) => parts[Number(place)]!);
    const keys = shape.keys.length > 0 ? ` by ${shape.keys.map(show).join(', ')}` : '';
    add('aggregate', plan.isOnShards, (parts.slice(shape.keys.length).join(', ') || 'groups') + keys);
    if (plan.isOnShards) add('merge', false, 'the groups of all shards');
    add('having', false, afterGroups!.having && showGrouped(afterGroups!.having));
    add('select', false, rowsText(afterGroups!.shape, showGrouped));
  }
  if (plan.offset > 0) add('offset', false, String(plan.offset));
  if (plan.limit < Infinity) add('limit', false, String(plan.limit));
  return lines;
}

/** Whether the engine's count of the filter's matches is all that the plan needs. */
export function isCount({ isOnShards, fragment: { where, shape } }: Plan): boolean {
  return (
    isOnShards &&
    !where &&
    shape.kind === 'groups' &&
    shape.keys.length === 0 &&
    shape.aggregates.every(({ operand }) => !operand)
  );
}

function textOf(term: Term, nameOf: (slot: number, path: readonly string[]) => string): string {
  if (term.kind === 'value') return valueText(term.value);
  if (term.kind === 'column') return nameOf(term.slot, term.path);
  if (term.kind === 'test') return `${nameOf(term.slot, term.path)} ${valueText(term.operators)}`;
  const operands = term.operands.map((operand) => textOf(operand, nameOf));
  const isInfix = !/^[A-Z]/.test(term.name) || ['AND', 'OR', 'IN', 'LIKE'].includes(term.name);
  return isInfix ? `(${operands.join(` ${term.name} `)})` : `${term.name}(${operands.join(', ')})`;
}

function valueText(value: JsonValue): string {
  return Array.isArray(value) && value.length > 16
    ? `[${value.length} values]`
    : shortened(JSON.stringify(value));
}

function shortened(text: string): string {
  return text.length > SHOWN_CHARACTERS
    ? `${text.slice(0, SHOWN_CHARACTERS).replace(/\p{Surrogate}$/u, '')}...`
    : text;
}

function queriesOf({ vector, vectors, textMode, sparse, fusion }: SearchRequest): string {
  const queries = [
    ...Array.from({ length: Number(vector.length > 0) + vectors.length }, () => 'vector'),
    ...(textMode === 'hybrid' ? ['semantic', 'keyword'] : textMode ? [textMode] : []).map(
      (mode) => `${mode} text`,
    ),
    ...Array.from(sparse?.keys() ?? [], (name) => `sparse.${name}`),
  ];
  return queries.join(', ') + (queries.length > 1 ? `, fused by ${fusion?.strategy ?? 'rrf'}` : '');
}

function stepText(
  { from, to, direction, labels, length, edgeWhere, isReachOnly }: Step,
  names: string[],
  show: Show,
): string {
  const range = length ? `*${length.least}..${length.most === Infinity ? '' : length.most}` : '';
  const [left, right] = ARROWS[direction];
  const link = `(${names[from]!})${left}[${labels.length > 0 ? ':' : ''}${labels.join('|')}${range}]${right}(${names[to]!})`;
  return `${link}${edgeWhere ? ` where ${show(edgeWhere)}` : ''}, a row for each ${isReachOnly ? 'point' : 'path'}`;
}

function groupParts({ keys, aggregates }: Groups, show: Show): string[] {
  const calls = aggregates.map(
    ({ name, operand, isDistinct }) =>
      `${name}(${isDistinct ? 'DISTINCT ' : ''}${operand ? show(operand) : '*'})`,
  );
  return [...keys.map(show), ...calls];
}

function rowsText({ values, order, isDistinct, keep }: Rows, show: Show): string {
  const keys = order.map(({ term, isDescending }) => show(term) + (isDescending ? ' DESC' : ''));
  const ordered = keys.length > 0 ? `, ordered by ${keys.join(', ')}` : '';
  return `${isDistinct ? 'distinct ' : ''}${values.map(show).join(', ')}${ordered}, keeping ${keep}`;
}
