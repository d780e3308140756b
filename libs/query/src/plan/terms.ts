import type { JsonValue } from '@nearcast/proto';
import { QUERY_LIMITS } from '../limits';
import { Mistake } from '../mistake';
import { FUNCTIONS } from '../run/functions';
import { canonical, weigh } from '../run/values';
import type { Needs, Term } from './plan';

/** Making a constant takes a pass over it, and one may be made again from another, as the ids of a list are. */
const MOST_MADE_BYTES = 3 * QUERY_LIMITS.constantBytes;

interface Facts {
  number: number;
  /** Where it was first written. */
  at: number;
  size: number;
  constantBytes: number;
}

/** Makes the terms of one statement. Equal ones are one object, so GROUP BY can find its keys among the columns. */
export class Terms {
  private readonly byKey = new Map<string, Term>();
  private readonly facts = new Map<Term, Facts>();
  private readonly folded = new Map<Term, Term>();
  private readonly used = { size: 0, constantBytes: 0 };
  private madeBytes = 0;

  make(at: number, term: Term): Term {
    const constantBytes = term.kind === 'value' ? weigh(term.value) : 0;
    if (constantBytes > QUERY_LIMITS.constantBytes || (this.madeBytes += constantBytes) > MOST_MADE_BYTES)
      throw tooManyBytes(at);
    const operands = operandsOf(term).map((operand) => this.facts.get(operand)!);
    const key =
      term.kind === 'value'
        ? `=${canonical(term.value)}`
        : JSON.stringify({ ...term, operands: operands.map(({ number }) => number) });
    const known = this.byKey.get(key);
    if (known !== undefined) return known;
    const facts = { number: this.facts.size, at, size: 1, constantBytes };
    for (const operand of operands) addTo(facts, operand, at);
    this.byKey.set(key, term);
    this.facts.set(term, facts);
    return term;
  }

  value(at: number, value: JsonValue): Term {
    return this.make(at, { kind: 'value', value });
  }

  column(at: number, slot: number, path: readonly string[]): Term {
    return this.make(at, { kind: 'column', slot, path });
  }

  /** A function of constants is a constant, so it can be part of a filter. */
  call(at: number, name: string, ...operands: Term[]): Term {
    // As a call first, which counts the operands against the limits before they are copied.
    const call = this.make(at, { kind: 'call', name, operands });
    const definition = FUNCTIONS.get(name);
    if (definition === undefined || !operands.every((operand) => operand.kind === 'value')) return call;
    if (!this.folded.has(call)) {
      if ((this.madeBytes += this.facts.get(call)!.constantBytes) > MOST_MADE_BYTES) throw tooManyBytes(at);
      this.folded.set(call, this.value(at, definition.apply(...operands.map(({ value }) => value))));
    }
    return this.folded.get(call)!;
  }

  placeOf(term: Term): number {
    return this.facts.get(term)?.at ?? 0;
  }

  /** Counts a term as part of the plan. Until then, walking it may take as long as the limits allow once. */
  use(term: Term): Term {
    addTo(this.used, this.facts.get(term)!, this.placeOf(term));
    return term;
  }
}

function addTo(
  total: Pick<Facts, 'size' | 'constantBytes'>,
  { size, constantBytes }: Facts,
  at: number,
): void {
  if ((total.size += size) > QUERY_LIMITS.terms)
    throw new Mistake(
      at,
      `the statement has more than the limit of ${QUERY_LIMITS.terms} names, operators and constants`,
    );
  if ((total.constantBytes += constantBytes) > QUERY_LIMITS.constantBytes) throw tooManyBytes(at);
}

function tooManyBytes(at: number): Mistake {
  const limit = QUERY_LIMITS.constantBytes;
  return new Mistake(at, `the constants and parameters, at all their uses, pass the limit of ${limit} bytes`);
}

export function operandsOf(term: Term): readonly Term[] {
  return 'operands' in term ? term.operands : [];
}

/** The term and all below it. */
export function partsOf(term: Term | undefined): Term[] {
  return term === undefined ? [] : [term, ...operandsOf(term).flatMap(partsOf)];
}

export function slotsOf(term: Term): number[] {
  return partsOf(term).flatMap((part) => ('slot' in part ? part.slot : []));
}

export function isCall(term: Term, name: string): term is Extract<Term, { kind: 'call' }> {
  return term.kind === 'call' && term.name === name;
}

export function isId(term: Term): term is Extract<Term, { kind: 'column' }> {
  return term.kind === 'column' && term.path.length === 1 && term.path[0] === 'id';
}

export function allOf(conditions: readonly Term[]): Term | undefined {
  return conditions.length > 1 ? { kind: 'call', name: 'AND', operands: conditions } : conditions[0];
}

/** The paths that the terms read in some slots. */
export function pathsIn(
  terms: readonly (Term | undefined)[],
  slots: readonly number[],
): (readonly string[])[] {
  return terms
    .flatMap(partsOf)
    .flatMap((part) => ('slot' in part && slots.includes(part.slot) ? [part.path] : []));
}

export function needsOf(terms: readonly (Term | undefined)[], slots: readonly number[]): Needs {
  const paths = pathsIn(terms, slots);
  return {
    paths: paths.filter(([root]) => root === 'payload').map((path) => path.slice(1)),
    vector: paths.some(([root]) => root === 'vector'),
  };
}
