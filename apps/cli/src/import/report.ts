import { type BadRow, type PointFile, quote, type Repeat } from '@nearcast/tables';
import { counted, formatCount, pointsAndEdges } from '../terminal/format';
import type { Target } from './target';

/** Of each kind, in the answer. Standard error gets every bad row. */
const MOST_LISTED = 100;
const MOST_SAID_REPEATS = 20;
const MADE_IDS = { number: 'row numbers', content: "a hash of each row's content", column: '' };

/** What an import has found. It is said as it happens, and summed up in the end. */
export class Report {
  rows = 0;
  /** The rows that are edges, but for the bad ones. */
  edges = 0;
  badCount = 0;
  isNew = false;
  private repeatCount = 0;
  private repeatedEdges = 0;
  private readonly badRows: BadRow[] = [];
  private readonly repeats: Repeat[] = [];
  private readonly notes = new Set<string>();
  private found: (Pick<PointFile, 'format' | 'columns' | 'ids'> & { target: Target }) | undefined;

  constructor(
    private readonly fileName: string,
    private readonly collection: string,
    private readonly isDryRun: boolean,
    private readonly say: (line: string) => void,
  ) {}

  /** A refused edge may be a repeat too. */
  private get distinctEdges(): number {
    return Math.max(0, this.edges - this.repeatedEdges);
  }

  begin({ format, columns, ids }: PointFile, target: Target): void {
    this.found = { format, columns, ids, target };
    const named = format === 'npy' || format === 'fvecs' ? {} : columns;
    const roles = Object.entries<string>(named).map(([role, name]) => `${role} from ${quote(name)}`);
    if (ids !== 'column') roles.unshift(`id from ${MADE_IDS[ids]}`);
    this.say(`Reading ${this.fileName} as ${format}: ${roles.join(', ')}.`);
    if (!this.isNew) return;
    const settings = [
      target.dimension === undefined ? '' : `dimension ${target.dimension}`,
      target.dimension === 0 ? '' : target.metric,
      target.multi_tenant ? 'multi-tenant' : '',
      target.embedder ? `embedder ${quote(target.embedder.name)}` : '',
      ...target.text_fields.map(({ path }) => `text field ${quote(path)}`),
    ];
    const verb = this.isDryRun ? 'Would create' : 'Created';
    this.say(`${verb} collection ${quote(this.collection)}: ${settings.filter(Boolean).join(', ')}.`);
  }

  /** A file that is read twice brings each note twice. */
  note(text: string): void {
    if (this.notes.has(text)) return;
    if (this.notes.size < MOST_LISTED) this.notes.add(text);
    this.say(text);
  }

  badRow(row: BadRow): void {
    if (++this.badCount <= MOST_LISTED) this.badRows.push(row);
    this.say(`${this.fileName}: ${row.place}: ${row.problem}`);
  }

  repeat(repeat: Repeat, isEdge: boolean): void {
    if (isEdge) this.repeatedEdges++;
    const { place, earlier, id, tenant } = repeat;
    if (++this.repeatCount <= MOST_LISTED) this.repeats.push(repeat);
    if (this.repeatCount > MOST_SAID_REPEATS) return;
    const ofPoint = this.found?.ids === 'content' ? 'content' : `id ${quote(id)}`;
    const what = isEdge ? 'ends and label' : ofPoint;
    this.say(
      `${this.fileName}: ${place}: has the same ${what}${tenant === undefined ? '' : ` in tenant ${quote(tenant)}`} as ${earlier}, and replaces it`,
    );
  }

  answer(stored: number): object {
    const { format, columns, ids, target } = this.found!;
    return {
      collection: this.collection,
      created: this.isNew && !this.isDryRun,
      dry_run: this.isDryRun,
      dimension: target.dimension ?? null,
      metric: target.metric,
      multi_tenant: target.multi_tenant,
      format,
      columns,
      ids,
      rows: this.rows,
      stored,
      edges: this.distinctEdges,
      bad_row_count: this.badCount,
      bad_rows: this.badRows,
      repeat_count: this.repeatCount,
      repeats: this.repeats,
      notes: [...this.notes],
    };
  }

  summary(): string {
    const edges = this.distinctEdges;
    const taken = pointsAndEdges(this.rows - this.badCount - this.repeatCount - edges, edges);
    const others = [
      ...(this.badCount > 0 ? [`${formatCount(this.badCount)} bad`] : []),
      ...(this.repeatCount > 0 ? [`${formatCount(this.repeatCount)} replaced by a later row`] : []),
    ];
    const rest = others.length === 0 ? '' : `, of ${counted(this.rows, 'row')}: ${others.join(', ')}`;
    return `${this.isDryRun ? 'Would import' : 'Imported'} ${taken} into ${quote(this.collection)}${rest}.`;
  }
}
