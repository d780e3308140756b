import type { CollectionSettings } from '@nearcast/proto/internal';
import { Mistake, oneOf, quoted } from '../mistake';
import type { Word } from '../syntax/tree';
import type { Term } from './plan';

/** A collection that a statement touches. */
export interface Table {
  name: string;
  settings: CollectionSettings;
}

/** What a slot holds. */
export type Variable = { name: string | undefined } & (
  { kind: 'point'; table: Table } | { kind: 'edge' | 'path' }
);

/** The slots of a statement's rows, and what its names mean in them. */
export class Scope {
  readonly variables: Variable[] = [];
  /** The slot whose points come from a search, and so have a score. */
  ranked: number | undefined;

  /** @param isPattern Every name must then start with a variable. */
  constructor(readonly isPattern: boolean) {}

  add(variable: Variable, word: Word | undefined): number {
    if (word && this.find(word.text) >= 0)
      throw new Mistake(word.at, `${quoted(word.text)} is already in use; give this one another name`);
    return this.variables.push(variable) - 1;
  }

  find(name: string): number {
    return this.variables.findIndex((variable) => variable.name === name);
  }

  tableOf(slot: number): Table | undefined {
    const variable = this.variables[slot]!;
    return variable.kind === 'point' ? variable.table : undefined;
  }

  /** Whether it is a field with a datetime index, or the least or greatest value of one. */
  isInstant(term: Term): boolean {
    if (term.kind === 'aggregate')
      return (term.name === 'MIN' || term.name === 'MAX') && this.isInstant(term.operands[0]!);
    if (term.kind !== 'column' || term.path[0] !== 'payload') return false;
    const path = term.path.slice(1).join('.');
    const indexes = this.tableOf(term.slot)?.settings.payloadIndexes ?? [];
    return indexes.some((index) => index.path === path && index.type === 'datetime');
  }

  /** The slot that a name starts with or is taken to, and the rest of the name. */
  split(parts: readonly string[], at: number): { slot: number; rest: readonly string[] } {
    const slot = this.isPattern || parts.length > 1 ? this.find(parts[0]!) : -1;
    if (slot >= 0) return { slot, rest: parts.slice(1) };
    if (!this.isPattern) {
      const renamed =
        parts.length > 1 && this.variables.find((_, one) => this.tableOf(one)?.name === parts[0]);
      if (!renamed) return { slot: 0, rest: parts };
      throw new Mistake(
        at,
        `collection ${quoted(parts[0]!)} goes by its alias ${quoted(renamed.name!)} here`,
      );
    }
    const known = this.variables.flatMap(({ name }) => name ?? []);
    const choices = known.length > 0 ? `expected ${oneOf(known)}` : 'the pattern names none';
    throw new Mistake(at, `${quoted(parts[0]!)} is not a variable: ${choices}. A string takes single quotes`);
  }

  /** Where the rest of a name leads in its slot. */
  pathOf(slot: number, rest: readonly string[], at: number): readonly string[] {
    const variable = this.variables[slot]!;
    const [first] = rest;
    if (first === undefined) return [];
    if (variable.kind === 'path')
      throw new Mistake(
        at,
        `${quoted(variable.name!)} is a path, which has no properties; test its edges inside the pattern`,
      );
    if (variable.kind !== 'point') return ['properties', ...rest];
    const isScore = slot === this.ranked && (first === 'score' || first === 'distance');
    const isVector = first === 'vector' && variable.table.settings.dimension > 0;
    return first === 'id' || first === 'payload' || isScore || isVector ? rest : ['payload', ...rest];
  }
}
