import { Mistake } from '../mistake';
import type { Binder } from './binder';
import type { Groups, Term } from './plan';
import { isCall, isId, partsOf } from './terms';

type AggregateTerm = Extract<Term, { kind: 'aggregate' }>;

/** The row of a group: its keys, then the aggregates that have been asked of it. */
export class GroupRow {
  private readonly aggregates: AggregateTerm[] = [];

  constructor(
    private readonly keys: Term[],
    private readonly binder: Binder,
  ) {}

  /** The same value, read from this row. */
  readonly termFor = (term: Term): Term => {
    const { keys, aggregates } = this;
    const { terms, scope } = this.binder;
    const at = terms.placeOf(term);
    if (term.kind === 'aggregate' && !aggregates.includes(term)) aggregates.push(term);
    const place = [...keys, ...aggregates].indexOf(term);
    if (place >= 0) return terms.column(at, 0, [String(place)]);
    if (term.kind === 'value') return term;
    // Any of the group's points gives it, and there a condition on a field means what it means in a filter.
    if (!hasAggregate(term) && partsOf(term).some(({ kind }) => kind === 'column') && isFixedBy(term, keys))
      return this.termFor(
        terms.make(at, { kind: 'aggregate', name: 'MIN', isDistinct: false, operands: [term] }),
      );
    if (term.kind === 'call') return terms.call(at, term.name, ...term.operands.map(this.termFor));
    const remedy = scope.isPattern ? 'be returned as a column' : 'be in GROUP BY';
    throw new Mistake(at, `this differs within a group, so it must ${remedy} or stand inside an aggregate`);
  };

  groups(): Groups {
    return {
      kind: 'groups',
      keys: this.keys,
      aggregates: this.aggregates.map((term) => ({
        name: term.name,
        operand: term.operands[0],
        isDistinct: term.isDistinct,
        byInstant: this.binder.scope.isInstant(term),
      })),
    };
  }
}

export function hasAggregate(term: Term): boolean {
  return partsOf(term).some(({ kind }) => kind === 'aggregate');
}

/** Whether two rows that agree in `values` agree in the term. A value fixes its fields, and an id its whole point. */
export function isFixedBy(term: Term, values: readonly Term[]): boolean {
  if (term.kind === 'value' || values.includes(term)) return true;
  if (term.kind === 'call') return term.operands.every((operand) => isFixedBy(operand, values));
  if (term.kind !== 'column') return false;
  return values.some((value) => {
    const whole = isCall(value, 'POINT') ? value.operands[0]! : value;
    if (whole.kind !== 'column' || whole.slot !== term.slot) return false;
    return whole.path.every((part, nth) => part === term.path[nth]) || isId(whole);
  });
}
