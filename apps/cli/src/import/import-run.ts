import {
  type BadRow,
  FileError,
  type Input,
  jsonText,
  openPoints,
  type PlacedEdge,
  type PlacedPoint,
  type PointFile,
  type PointOptions,
  quote,
  RepeatFinder,
} from '@nearcast/tables';
import type { Collection, CollectionCalls } from '../client/collection-calls';
import { RefusedError } from '../client/rest-client';
import { EMBEDDING_PACE, Loader, USUAL_PACE, type Write } from './loader';
import type { Report } from './report';
import { edgeProblemOf, problemOf } from './row-check';
import { SchemaWaiver } from './schema-waiver';
import {
  checkNumbersAreFree,
  checkTarget,
  isBitMetric,
  planTarget,
  type Target,
  type TargetFlags,
} from './target';

export interface RunFlags extends TargetFlags, Omit<PointOptions, 'note' | 'takesBits'> {
  skipBadRows?: boolean;
  dryRun?: boolean;
}

/** One file on its way into one collection. */
export class ImportRun {
  step = 'reading';
  private readonly loaders: Loader[] = [];

  constructor(
    private readonly flags: RunFlags,
    private readonly calls: CollectionCalls,
    private readonly report: Report,
  ) {}

  get stored(): number {
    return this.loaders.reduce((sum, { stored }) => sum + stored, 0);
  }

  /** Of the rows that have been read, which run ahead of those that are stored. */
  get doneShare(): number {
    const { rows, badCount } = this.report;
    return this.flags.dryRun || this.loaders.length === 0 ? 1 : (this.stored + badCount) / Math.max(1, rows);
  }

  async run(input: Input): Promise<void> {
    const { flags, report } = this;
    const existing = await this.calls.find();
    const takesBits = isBitMetric(existing?.metric ?? flags.metric);
    const file = await openPoints(input, { ...flags, takesBits, note: (text) => report.note(text) });
    const target = await this.prepare(file, existing);
    report.begin(file, target);
    this.step = flags.dryRun ? 'checking' : 'storing';
    const waiver = new SchemaWaiver(this.calls, report.isNew ? target.graph_schema : undefined, (text) =>
      report.note(text),
    );
    try {
      await this.loadPoints(file, target, waiver);
      if (file.edges.count > 0) await this.loadEdges(file, target, waiver);
    } finally {
      await waiver.end();
    }
  }

  /** A fault in the first rows is found before anything is created or stored. */
  private async prepare(file: PointFile, existing: Collection | undefined): Promise<Target> {
    const { flags, calls, report } = this;
    const { tenant } = file.columns;
    if (flags.tenant !== undefined && tenant !== undefined)
      throw new FileError(
        `both --tenant and column ${quote(tenant)} name the tenant; leave out the flag, or add --drop-column ${quote(tenant)}`,
      );
    if (file.sample.length === 0 && file.edges.count > 0 && !existing)
      throw new FileError(
        `it has only edges, but there is no collection ${quote(calls.name)}; import their points first`,
      );
    if (file.sample.length + file.edges.count === 0 && file.collection === undefined)
      throw new FileError('it has no rows');
    if (existing) checkTarget(file, flags, existing, (text) => report.note(text));
    const target = existing ? targetOf(existing) : planTarget(file, flags);
    const bad = file.sample.map((row) => this.writeOf(row, target)).filter((row) => 'problem' in row);
    const isHopeless = bad.length === file.sample.length && !existing;
    if (bad[0] && !flags.dryRun && (!flags.skipBadRows || isHopeless)) throw stopAt(bad[0], !isHopeless);

    if (existing && file.ids === 'number' && flags.idOffset === undefined)
      await checkNumbersAreFree(file, flags, calls);
    report.isNew = existing === undefined;
    if (existing || flags.dryRun) return target;
    try {
      return targetOf(await calls.create(target));
    } catch (error) {
      // Another import was quicker.
      if (error instanceof RefusedError && error.code === 'ALREADY_EXISTS')
        return this.prepare(file, await calls.describe());
      throw error;
    }
  }

  private loadPoints(file: PointFile, target: Target, waiver: SchemaWaiver): Promise<void> {
    const embeds = target.embedder && file.sample.some((row) => 'point' in row && !row.point.vector);
    const loader = new Loader(
      (body) => waiver.around(() => this.calls.points('upsert', body)),
      (row) => this.takeBadRow(row),
      embeds ? EMBEDDING_PACE : USUAL_PACE,
    );
    const repeats = file.ids === 'number' ? undefined : new RepeatFinder();
    return this.load(file.points, (row) => this.writeOf(row, target), loader, repeats, false);
  }

  /** After every point, so that an edge finds its ends wherever they stand in the file. */
  private async loadEdges({ edges }: PointFile, target: Target, waiver: SchemaWaiver): Promise<void> {
    const { report } = this;
    if (this.flags.dryRun) report.note('A dry run does not look up the ends of edges.');
    const loader = new Loader(
      (body) => waiver.around(() => this.calls.edges('add', body)),
      (row) => this.takeBadRow(row),
      USUAL_PACE,
      'edges',
    );
    const badPoints = report.badCount;
    await this.load(edges, (row) => this.edgeWriteOf(row, target), loader, new RepeatFinder(), true);
    report.edges = edges.count - (report.badCount - badPoints);
  }

  private async load<Row>(
    rows: AsyncIterable<Row>,
    writeOf: (row: Row) => Write | BadRow,
    loader: Loader,
    repeats: RepeatFinder | undefined,
    areEdges: boolean,
  ): Promise<void> {
    this.loaders.push(loader);
    try {
      try {
        for await (const row of rows) {
          this.report.rows++;
          const write = writeOf(row);
          if ('problem' in write) this.takeBadRow(write);
          else {
            await repeats?.add(write);
            if (!this.flags.dryRun) await loader.add(write);
          }
          if (loader.hasFailed) break;
        }
      } finally {
        // Also after a bad row, so that exactly the rows before it are stored.
        await loader.finish();
      }
      for await (const repeat of repeats?.repeats() ?? []) this.report.repeat(repeat, areEdges);
    } finally {
      await repeats?.close();
    }
  }

  private takeBadRow(row: BadRow): void {
    if (!this.flags.dryRun && !this.flags.skipBadRows) throw stopAt(row, true);
    this.report.badRow(row);
  }

  private edgeWriteOf({ place, edge }: PlacedEdge, target: Target): Write | BadRow {
    if (edge.tenant !== undefined && this.flags.tenant !== undefined)
      return { place, problem: 'both --tenant and the row name the tenant; leave out the flag' };
    const { tenant = this.flags.tenant, ...sent } = edge;
    const json = jsonText(sent);
    const problem = edgeProblemOf({ ...edge, tenant }, json, target);
    const id = JSON.stringify([edge.source, edge.label, edge.target]);
    return problem === undefined ? { place, tenant, id, json } : { place, problem };
  }

  private writeOf(row: PlacedPoint | BadRow, target: Target): Write | BadRow {
    if ('problem' in row) return row;
    const { place, point } = row;
    const { tenant = this.flags.tenant, ...sent } = point;
    const json = jsonText(sent);
    const problem = problemOf({ ...point, tenant }, json, target);
    return problem === undefined ? { place, tenant, id: point.id, json } : { place, problem };
  }
}

function targetOf(collection: Collection): Target {
  return { ...collection, metric: collection.metric ?? 'cosine' };
}

function stopAt({ place, problem }: BadRow, isSkippable: boolean): FileError {
  return new FileError(
    `${place}: ${problem}${isSkippable ? '. --dry-run lists all bad rows, and --skip-bad-rows leaves them out' : ''}`,
  );
}
