/** The collection that a file goes into: made to fit the file, or checked against it. */
import { LIMITS } from '@nearcast/platform';
import { FileError, jsonText, type Point, type PointFile, quote } from '@nearcast/tables';
import type { Collection, CollectionCalls } from '../client/collection-calls';
import { settingsOf } from '../client/settings-of';

const METRIC_ALIASES: Record<string, string | undefined> = { l2: 'euclidean', ip: 'dot' };
const COMPARED_POINTS = 100;

export interface TargetFlags {
  collection: string;
  metric?: string;
  embedder?: string;
  tenant?: string;
}

export interface Target {
  /** Undefined until an embedder has said. */
  dimension: number | undefined;
  metric: string;
  multi_tenant: boolean;
  embedder?: { name: string; path: string };
  text_fields: { path: string }[];
  graph_schema?: object;
}

export const isBitMetric = (metric: string | undefined): boolean =>
  metric === 'hamming' || metric === 'jaccard';

const metricOf = ({ metric }: TargetFlags): string | undefined =>
  metric && (METRIC_ALIASES[metric] ?? metric);

const pointsOf = ({ sample }: PointFile): Point[] =>
  sample.flatMap((row) => ('point' in row ? [row.point] : []));

/** The most frequent, so that a bad first row is the one that is refused. */
function dimensionOf(file: PointFile): number | undefined {
  const counts = new Map<number, number>();
  for (const { vector, bits } of pointsOf(file)) {
    const length = vector?.length ?? (bits && 8 * Buffer.byteLength(bits, 'base64'));
    if (length) counts.set(length, (counts.get(length) ?? 0) + 1);
  }
  return [...counts].sort(([, a], [, b]) => b - a)[0]?.[0];
}

function textFieldsOf(file: PointFile): { path: string }[] {
  const paths = new Set(file.columns.text === undefined ? [] : ['text']);
  for (const { payload } of pointsOf(file)) {
    for (const [key, value] of Object.entries(payload)) {
      if (typeof value === 'string' && /^(text|title)$/i.test(key)) paths.add(key);
    }
  }
  return [...paths].sort().map((path) => ({ path }));
}

/** Flags come first, then the settings that an export carries, then what the first rows hold. */
export function planTarget(file: PointFile, flags: TargetFlags): Target {
  const carried = settingsOf(file.collection ?? {}) as Partial<Target>;
  const embedder =
    flags.embedder === undefined
      ? carried.embedder
      : { path: 'text', ...carried.embedder, name: flags.embedder };
  const target: Target = {
    text_fields: textFieldsOf(file),
    ...carried,
    dimension: dimensionOf(file) ?? (carried.dimension || (embedder === undefined ? 0 : undefined)),
    metric: metricOf(flags) ?? carried.metric ?? 'cosine',
    multi_tenant:
      flags.tenant !== undefined ||
      file.columns.tenant !== undefined ||
      (file.sample.length === 0 && carried.multi_tenant === true),
    embedder,
  };
  if (target.dimension !== undefined && target.dimension > LIMITS.dimension)
    throw new FileError(`its vectors have ${target.dimension} values, but the limit is ${LIMITS.dimension}`);
  checkEmbeddable(file, target);
  // An export whose tenants were dropped still carries their quota.
  return target.multi_tenant ? target : Object.assign(target, { tenant_quota: undefined });
}

function checkEmbeddable(file: PointFile, { embedder }: Pick<Target, 'embedder'>): void {
  const points = pointsOf(file);
  if (
    embedder?.path === 'text' &&
    points.length > 0 &&
    !points.some(({ vector, payload }) => vector ?? payload.text)
  )
    throw new FileError(
      `it has neither vectors nor a text for ${quote(embedder.name)} to embed; name one with --text-column`,
    );
}

export function checkTarget(
  file: PointFile,
  flags: TargetFlags,
  existing: Collection,
  note: (text: string) => void,
): void {
  const subject = `collection ${quote(existing.name)}`;
  const [metric, dimension, { tenant }] = [metricOf(flags), dimensionOf(file), file.columns];
  if (metric !== undefined && metric !== existing.metric)
    throw new FileError(`--metric is ${metric}, but ${subject} uses ${existing.metric ?? ''}`);
  if (flags.embedder !== undefined && flags.embedder !== existing.embedder?.name)
    throw new FileError(
      `--embedder is ${quote(flags.embedder)}, but ${subject} has ${existing.embedder ? quote(existing.embedder.name) : 'none'}`,
    );
  const schema = file.collection?.graph_schema;
  if (schema !== undefined && jsonText(schema, true) !== jsonText(existing.graph_schema ?? {}, true))
    note(
      `The file has a graph_schema, but ${subject} has ${existing.graph_schema ? 'another' : 'none'}, and stays so.`,
    );
  if (pointsOf(file).length === 0) return;

  if (dimension === undefined && existing.dimension > 0 && !existing.embedder)
    throw new FileError(
      `it has no vectors, but ${subject} has dimension ${existing.dimension}; name their column with --vector-column`,
    );
  if (dimension !== undefined && dimension !== existing.dimension && !pointsOf(file).some(({ bits }) => bits))
    throw new FileError(
      `its vectors have ${dimension} values, but ${subject} has dimension ${existing.dimension}`,
    );
  if (existing.multi_tenant && tenant === undefined && flags.tenant === undefined)
    throw new FileError(`${subject} is multi-tenant; pass --tenant or --tenant-column`);
  if (!existing.multi_tenant && flags.tenant !== undefined)
    throw new FileError(`${subject} has no tenants; leave out --tenant`);
  if (!existing.multi_tenant && tenant !== undefined)
    throw new FileError(
      `it has a column ${quote(tenant)}, but ${subject} has no tenants; to put it in the payload, pass --plain-column ${quote(tenant)}`,
    );
  checkEmbeddable(file, existing);

  const carried = file.collection?.metric;
  if (typeof carried === 'string' && carried !== existing.metric)
    note(`The file was exported under ${carried}, but ${subject} uses ${existing.metric ?? ''}.`);
  if (file.columns.text !== undefined && !existing.text_fields.some(({ path }) => path === 'text'))
    note(`The text is stored, but cannot be searched by its words: ${subject} has no text field "text".`);
}

/** Every file of vectors counts its rows from 0, so a second one would replace the first unnoticed. */
export async function checkNumbersAreFree(
  file: PointFile,
  { tenant }: TargetFlags,
  calls: CollectionCalls,
): Promise<void> {
  const own = new Map(
    pointsOf(file)
      .slice(0, COMPARED_POINTS)
      .map(({ id, vector }) => [id, vector]),
  );
  if (own.size === 0) return;
  for (const { id, vector } of await calls.get(tenant, [...own.keys()])) {
    if (jsonText(Float32Array.from(vector)) === jsonText(own.get(id))) continue;
    throw new FileError(
      `its row numbers are its ids, but collection ${quote(calls.name)} has a point ${quote(id)} with another vector. ` +
        'Keep both with another --id-prefix or an --id-offset, or replace those points with --id-offset 0',
    );
  }
}
