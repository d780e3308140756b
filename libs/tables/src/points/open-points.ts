/** A file as points. Its first rows say what it holds, before any is handed on. */
import { EDGE_KEY, type PlacedEdge } from '../edges/edge';
import { EdgeSpool } from '../edges/edge-spool';
import { withoutEdges } from '../edges/edge-rows';
import { collectionIn, MANIFEST_KEY } from '../export/manifest';
import type { Input } from '../input/input';
import { openTable } from '../open-table';
import {
  type BadRow,
  FileError,
  type Format,
  isList,
  isObject,
  orBadRow,
  quote,
  type ReadOptions,
  type Row,
  type Table,
  type Value,
  type ValueObject,
} from '../table';
import type { PlacedPoint } from './point';
import { type IdSource, PointMaker, rivalry } from './point-maker';
import { type ColumnOptions, Roles } from './roles';

const SAMPLED_ROWS = 1000;
const SAMPLED_WEIGHT = 2 ** 21;
/** What pandas calls an index that has no name. */
const PANDAS_INDEX = '__index_level_0__';

export interface PointOptions extends ReadOptions, ColumnOptions {
  idPrefix?: string;
  /** Makes ids of row numbers, from this one on. */
  idOffset?: number;
  /** Whether a column `bits` holds packed vectors. */
  takesBits?: boolean;
}

export interface PointFile {
  format: Format;
  ids: IdSource;
  /** The names of the columns that were recognised. */
  columns: { id?: string; vector?: string; text?: string; tenant?: string };
  /** The settings of the collection that an export was made of. */
  collection: ValueObject | undefined;
  /** The first of `points`. */
  sample: (PlacedPoint | BadRow)[];
  /** The row of an edge that cannot be read is among the bad rows here. */
  points: AsyncIterable<PlacedPoint | BadRow>;
  /** Wherever they stand in the file, they are to be read once `points` has ended. */
  edges: AsyncIterable<PlacedEdge> & { readonly count: number };
}

export async function openPoints(input: Input, options: PointOptions): Promise<PointFile> {
  let roles = new Roles(options);
  const table = await openTable(input, options, roles);
  let collection = table.manifest === undefined ? undefined : collectionIn(table.manifest);
  const edges = new EdgeSpool(input);
  const all = withoutManifests(table, (found) => (collection ??= found));
  const rest = withoutEdges(all, roles, options.idPrefix ?? '', edges);
  const first = await takeSample(rest);
  const rows = first.filter((row) => 'fields' in row);
  const names = table.columns?.filter((name) => name !== EDGE_KEY) ?? [
    ...new Set(rows.flatMap(({ fields }) => [...fields.keys()])),
  ];
  if (names.includes(PANDAS_INDEX) && !Object.values(options).flat().includes(PANDAS_INDEX))
    roles = new Roles(
      withPandasIndex(
        options,
        rows,
        names.some((name) => roles.of(name) === 'id'),
      ),
    );

  const spread = names.length > 0 ? roles.settle(names) : [];
  const columns: PointFile['columns'] = {};
  for (const role of ['id', 'vector', 'text', 'tenant'] as const) {
    const [name, rival] = names.filter((each) => roles.of(each) === role);
    if (rival !== undefined && table.columns) throw new FileError(rivalry(role, name!, rival));
    if (name !== undefined) columns[role] = name;
  }
  if (spread.length > 0) columns.vector = `${spread[0]!}..${spread.at(-1)!}`;

  const { idPrefix = '', idOffset, takesBits = false } = options;
  let ids: IdSource =
    idOffset !== undefined || table.format === 'npy' || table.format === 'fvecs' ? 'number' : 'content';
  if (columns.id !== undefined) {
    if (idOffset !== undefined)
      throw new FileError(`--id-offset numbers the rows, but column ${quote(columns.id)} has their ids`);
    ids = 'column';
  }
  const maker = new PointMaker({ roles, spread, ids, idPrefix, idOffset: idOffset ?? 0, takesBits });
  let count = 0;
  const make = (row: Row | BadRow): PlacedPoint | BadRow => {
    const [number, { place }] = [count++, row];
    return 'fields' in row ? orBadRow(place, () => ({ place, point: maker.make(row, number) })) : row;
  };
  const sample = first.splice(0).map(make);
  async function* points(): AsyncIterable<PlacedPoint | BadRow> {
    yield* sample;
    for await (const row of rest) yield make(row);
  }
  return { format: table.format, ids, columns, collection, sample, points: points(), edges };
}

/** Any line may have one, since exports can be joined. */
async function* withoutManifests(
  { rows }: Table,
  found: (collection: ValueObject) => void,
): AsyncGenerator<Row | BadRow> {
  for await (const row of rows) {
    if ('fields' in row && row.fields.has(MANIFEST_KEY)) {
      found(collectionIn(row.fields.get(MANIFEST_KEY)!));
      row.fields.delete(MANIFEST_KEY);
      if (row.fields.size === 0) continue;
    }
    yield row;
  }
}

async function takeSample(rows: AsyncIterator<Row | BadRow>): Promise<(Row | BadRow)[]> {
  const sample: (Row | BadRow)[] = [];
  for (let weight = 0; sample.length < SAMPLED_ROWS && weight < SAMPLED_WEIGHT;) {
    const next = await rows.next();
    if (next.done) break;
    sample.push(next.value);
    if ('fields' in next.value) weight += weightOf([...next.value.fields.values()], 0);
  }
  return sample;
}

/** Characters and values, as a measure of memory. */
function weightOf(value: Value, depth: number): number {
  if (typeof value === 'string' || value instanceof Float32Array) return value.length;
  if (depth > 100 || !(isList(value) || isObject(value))) return 1;
  return Object.values(value).reduce<number>((sum, item) => sum + weightOf(item, depth + 1), 1);
}

/** Labels name their rows. Numbers only count the rows of the frame, so another file has the same. */
function withPandasIndex(options: PointOptions, rows: Row[], hasIds: boolean): PointOptions {
  if (rows.some(({ fields }) => typeof fields.get(PANDAS_INDEX) === 'string'))
    return hasIds || options.idColumn ? options : { ...options, idColumn: PANDAS_INDEX };
  options.note(
    `pandas' row numbers are not imported. To make them the ids, pass --id-column ${PANDAS_INDEX}.`,
  );
  return { ...options, dropColumn: [...(options.dropColumn ?? []), PANDAS_INDEX] };
}
