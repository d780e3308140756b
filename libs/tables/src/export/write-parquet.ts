import { ByteWriter, ParquetWriter, type SchemaElement } from 'hyparquet-writer';
import { type Edge, EDGE_KEY, isEdge } from '../edges/edge';
import { jsonText } from '../json-text';
import type { Point } from '../points/point';
import { MANIFEST_KEY, manifestOf } from './manifest';

const GROUP_BYTES = 4 * 2 ** 20;

type Cell = string | number | bigint | number[] | null;

interface Column {
  name: string;
  schema: SchemaElement[];
  cellOf: (point: Point) => Cell;
  /** Without it, the column is null in an edge's row. */
  cellOfEdge?: (edge: Edge) => Cell;
}

function text(name: string, cellOf: Column['cellOf']): Column {
  return {
    name,
    cellOf,
    schema: [{ name, type: 'BYTE_ARRAY', converted_type: 'UTF8', repetition_type: 'OPTIONAL' }],
  };
}

const VECTOR: Column = {
  name: 'vector',
  cellOf: ({ vector }) => (vector ? Array.from(vector) : null),
  schema: [
    { name: 'vector', converted_type: 'LIST', repetition_type: 'OPTIONAL', num_children: 1 },
    { name: 'list', repetition_type: 'REPEATED', num_children: 1 },
    { name: 'element', type: 'FLOAT', repetition_type: 'REQUIRED' },
  ],
};
const tenantOf = ({ tenant }: Point | Edge): Cell => tenant ?? null;
const TENANT: Column = { ...text('tenant', tenantOf), cellOfEdge: tenantOf };
const EDGE: Column = {
  ...text(EDGE_KEY, () => null),
  cellOfEdge: (edge) => jsonText({ ...edge, tenant: undefined }),
};
const LIFE: Column = {
  name: 'ttl_seconds',
  cellOf: ({ ttl_seconds: seconds }) => (seconds === undefined ? null : BigInt(seconds)),
  schema: [{ name: 'ttl_seconds', type: 'INT64', repetition_type: 'OPTIONAL' }],
};

/** Payloads, sparse vectors and edges are JSON text, since no one schema fits them all. */
export async function* writeParquet(
  collection: { multi_tenant: boolean; dimension: number },
  pages: AsyncIterable<(Point | Edge)[]>,
): AsyncIterable<Uint8Array> {
  const columns = [
    text('id', ({ id }) => id),
    ...(collection.multi_tenant ? [TENANT] : []),
    ...(collection.dimension > 0 ? [VECTOR] : []),
    text('sparse', ({ sparse }) => (sparse ? jsonText(sparse) : null)),
    LIFE,
    text('payload', ({ payload }) => jsonText(payload)),
    EDGE,
  ];
  const bytes = new ByteWriter();
  const file = new ParquetWriter({
    writer: bytes,
    schema: [{ name: 'root', num_children: columns.length }, ...columns.flatMap(({ schema }) => schema)],
    kvMetadata: [{ key: MANIFEST_KEY, value: jsonText(manifestOf(collection)) }],
    statistics: false,
  });
  /** The writer's `offset` goes on counting the whole file. */
  const drain = (): Uint8Array => {
    const written = bytes.getBytes().slice();
    bytes.index = 0;
    return written;
  };
  let rows: Cell[][] = [];
  let groupBytes = 0;
  let hasEdges = false;
  const writeGroup = async (): Promise<Uint8Array> => {
    // A dictionary would take -0 for 0.
    const columnData = columns.map(({ name }, at) => ({
      name,
      data: rows.map((cells) => cells[at]),
      encoding: 'PLAIN' as const,
    }));
    await file.write({ columnData, rowGroupSize: rows.length });
    [rows, groupBytes] = [[], 0];
    return drain();
  };
  for await (const page of pages) {
    for (const item of page) {
      const cells = columns.map(({ cellOf, cellOfEdge }) =>
        isEdge(item) ? (cellOfEdge?.(item) ?? null) : cellOf(item),
      );
      rows.push(cells);
      for (const cell of cells) groupBytes += typeof cell === 'string' ? cell.length : 4;
      if (isEdge(item)) hasEdges = true;
      else groupBytes += 4 * collection.dimension;
      if (groupBytes >= GROUP_BYTES) yield await writeGroup();
    }
  }
  if (rows.length > 0) yield await writeGroup();
  if (!hasEdges) dropLastColumn(file);
  await file.finish();
  yield drain();
}

/** Whether there are edges is known only at the end. A column that the footer does not name is a few unread bytes a group. */
function dropLastColumn({ schema, row_groups: groups }: ParquetWriter): void {
  schema.pop();
  schema[0]!.num_children!--;
  for (const group of groups) {
    const dropped = group.columns.pop()!.meta_data!;
    group.total_byte_size -= dropped.total_uncompressed_size;
    group.total_compressed_size! -= dropped.total_compressed_size;
  }
}
