/** Which column is which part of a point. */
import { type ColumnHints, FileError, quote } from '../table';

export interface ColumnOptions {
  idColumn?: string;
  /** A name, or `first..last` for a vector that has a column for each value. */
  vectorColumn?: string;
  textColumn?: string;
  tenantColumn?: string;
  /** Go into the payload whatever their names. */
  plainColumn?: string[];
  dropColumn?: string[];
  /** Columns, or dotted paths in the payload, whose numbers become text. */
  asText?: string[];
}

const CHOSEN_ROLES = ['id', 'vector', 'text', 'tenant'] as const;
export type Role = (typeof CHOSEN_ROLES)[number] | 'object' | 'sparse' | 'bits' | 'ttl' | 'plain' | 'dropped';

const USUAL_NAMES = new Map<string, Role>([
  ['id', 'id'],
  ['_id', 'id'],
  ['vector', 'vector'],
  ['embedding', 'vector'],
  ['embeddings', 'vector'],
  ['values', 'vector'],
  ['text', 'text'],
  ['tenant', 'tenant'],
  ['payload', 'object'],
  ['metadata', 'object'],
  ['sparse', 'sparse'],
  ['sparse_values', 'sparse'],
  ['bits', 'bits'],
  ['ttl_seconds', 'ttl'],
]);
const SPREAD_NAME = /^((?:[devx]|dim|emb|embedding|feature|vec|vector|values?)[ _.[-]?|)(\d+)\]?$/;

/** Names are compared in any letter case. */
export const fold = (name: string): string => name.trim().toLowerCase();

export class Roles implements ColumnHints {
  private readonly roles = new Map(USUAL_NAMES);
  /** As the user spelled them, which tells `ID` from `id` where a file has both. */
  private readonly spelled = new Map<string, Role>();
  private readonly asText: Set<string>;

  constructor(private readonly options: ColumnOptions) {
    this.asText = new Set(options.asText?.map(fold));
    for (const role of CHOSEN_ROLES) {
      const name = options[`${role}Column`];
      if (name === undefined) continue;
      for (const [usual, its] of USUAL_NAMES)
        if (its === role && this.roles.get(usual) === role) this.roles.delete(usual);
      this.assign(name, role);
    }
    for (const name of options.plainColumn ?? []) this.assign(name, 'plain');
    for (const name of options.dropColumn ?? []) this.assign(name, 'dropped');
  }

  of(name: string): Role {
    return this.spelled.get(name) ?? this.roles.get(fold(name)) ?? 'plain';
  }

  isKnown(name: string): boolean {
    return !['plain', 'bits'].includes(this.of(name)) || this.spelled.has(name);
  }

  isVerbatim(name: string): boolean {
    return ['id', 'vector', 'text', 'tenant', 'dropped'].includes(this.of(name)) || this.isText(name);
  }

  isText(path: string): boolean {
    return this.asText.size > 0 && this.asText.has(fold(path));
  }

  /** Checks the options against the file's columns. Returns those of a spread vector, in order, if it has one. */
  settle(columns: string[]): string[] {
    const range = this.vectorRange(columns);
    for (const name of this.spelled.keys()) {
      const alike = columns.filter((column) => fold(column) === fold(name));
      if (alike.length === 0 && !(range && name === this.options.vectorColumn))
        throw new FileError(`it has no column ${quote(name)}, only ${listed(columns)}`);
      if (!alike.includes(name)) continue;
      const usual = USUAL_NAMES.get(fold(name));
      const isOpen =
        usual !== undefined && !CHOSEN_ROLES.some((role) => role === usual && this.options[`${role}Column`]);
      if (alike.length > 1) this.roles.set(fold(name), isOpen ? usual : 'plain');
    }
    if (range) return range;
    if (columns.some((name) => this.of(name) === 'vector')) return [];
    return numberedColumns(columns.filter((name) => this.of(name) === 'plain' && !this.spelled.has(name)));
  }

  private assign(name: string, role: Role): void {
    this.spelled.set(name, role);
    this.roles.set(fold(name), role);
  }

  private vectorRange(columns: string[]): string[] | undefined {
    const ends = this.options.vectorColumn?.split('..') ?? [];
    const [first = -1, last = -1] = ends.map((end) => columns.findIndex((name) => fold(name) === fold(end)));
    return first >= 0 && last >= first ? columns.slice(first, last + 1) : undefined;
  }
}

function listed(columns: string[]): string {
  return `${columns.slice(0, 12).map(quote).join(', ')}${columns.length > 12 ? ' and more' : ''}`;
}

function numberedColumns(columns: string[]): string[] {
  const groups = new Map<string, { name: string; number: number }[]>();
  for (const name of columns) {
    const [, prefix, digits] = SPREAD_NAME.exec(fold(name)) ?? [];
    if (prefix === undefined) continue;
    if (!groups.has(prefix)) groups.set(prefix, []);
    groups.get(prefix)!.push({ name, number: Number(digits) });
  }
  const runs = [...groups.values()]
    .map((group) => group.sort((a, b) => a.number - b.number))
    .filter((group) => group.length > 1 && group[0]!.number <= 1);
  const ranges = runs.map((run) => quote(`${run[0]!.name}..${run.at(-1)!.name}`));
  if (runs.length > 1)
    throw new FileError(`both ${ranges.join(' and ')} could be the vector; choose with --vector-column`);
  const [run = []] = runs;
  if (run.some(({ number }, at) => number !== run[0]!.number + at))
    throw new FileError(
      `the columns ${ranges[0]!} could be a vector, but a number is missing or repeated; name them with --vector-column`,
    );
  return run.map(({ name }) => name);
}
