import {
  type BadRow,
  FileError,
  type Input,
  jsonText,
  openPoints,
  type PlacedPoint,
  type PointFile,
  type PointOptions,
  quote,
  RepeatFinder,
} from '@nearcast/tables';
import type { Collection, CollectionCalls } from '../client/collection-calls';
import { RefusedError } from '../client/rest-client';
import { EMBEDDING_PACE, Loader, USUAL_PACE, type Write } from './loader';
import { problemOf } from './point-check';
import type { Report } from './report';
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
  private loader: Loader | undefined;

  constructor(
    private readonly flags: RunFlags,
    private readonly calls: CollectionCalls,
    private readonly report: Report,
  ) {}

  get stored(): number {
    return this.loader?.stored ?? 0;
  }

  /** Of the rows that have been read, which run ahead of those that are stored. */
  get doneShare(): number {
    const { rows, badCount } = this.report;
    return this.flags.dryRun || this.loader === undefined ? 1 : (this.stored + badCount) / Math.max(1, rows);
  }

  async run(input: Input): Promise<void> {
    const { flags, report } = this;
    const existing = await this.calls.find();
    const takesBits = isBitMetric(existing?.metric ?? flags.metric);
    const file = await openPoints(input, { ...flags, takesBits, note: (text) => report.note(text) });
    const target = await this.prepare(file, existing);
    report.begin(file, target);
    this.step = flags.dryRun ? 'checking' : 'storing';
    const repeats = file.ids === 'number' ? undefined : new RepeatFinder();
    try {
      await this.load(file, target, repeats);
      for await (const repeat of repeats?.repeats() ?? []) report.repeat(repeat);
    } finally {
      await repeats?.close();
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
    if (file.sample.length === 0 && file.collection === undefined) throw new FileError('it has no rows');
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

  private async load(file: PointFile, target: Target, repeats: RepeatFinder | undefined): Promise<void> {
    const { dryRun, skipBadRows } = this.flags;
    const onBadRow = (row: BadRow): void => {
      if (!dryRun && !skipBadRows) throw stopAt(row, true);
      this.report.badRow(row);
    };
    const embeds = target.embedder && file.sample.some((row) => 'point' in row && !row.point.vector);
    const loader = new Loader(
      (body) => this.calls.points('upsert', body),
      onBadRow,
      embeds ? EMBEDDING_PACE : USUAL_PACE,
    );
    this.loader = loader;
    try {
      for await (const row of file.points) {
        this.report.rows++;
        const write = this.writeOf(row, target);
        if ('problem' in write) onBadRow(write);
        else {
          await repeats?.add(write);
          if (!dryRun) await loader.add(write);
        }
        if (loader.hasFailed) break;
      }
    } finally {
      // Also after a bad row, so that exactly the rows before it are stored.
      await loader.finish();
    }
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
