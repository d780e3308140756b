import { ByteWriter, ParquetWriter, type SchemaElement } from 'hyparquet-writer';
import { jsonText } from '../json-text';
import type { Point } from '../points/point';
import { MANIFEST_KEY, manifestOf } from './manifest';

const GROUP_BYTES = 4 * 2 ** 20;

interface Column {
  name: string;
  schema: SchemaElement[];
  cellOf: (point: Point) => string | number | bigint | number[] | null;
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
const LIFE: Column = {
  name: 'ttl_seconds',
  cellOf: ({ ttl_seconds: seconds }) => (seconds === undefined ? null : BigInt(seconds)),
  schema: [{ name: 'ttl_seconds', type: 'INT64', repetition_type: 'OPTIONAL' }],
};

/** Payloads and sparse vectors are JSON text, since no one schema fits them all. */
export async function* writeParquet(
  collection: { multi_tenant: boolean; dimension: number },
  pages: AsyncIterable<Point[]>,
): AsyncIterable<Uint8Array> {
  const columns = [
    text('id', ({ id }) => id),
    ...(collection.multi_tenant ? [text('tenant', ({ tenant }) => tenant ?? null)] : []),
    ...(collection.dimension > 0 ? [VECTOR] : []),
    text('sparse', ({ sparse }) => (sparse ? jsonText(sparse) : null)),
    LIFE,
    text('payload', ({ payload }) => jsonText(payload)),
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
  let rows: ReturnType<Column['cellOf']>[][] = [];
  let groupBytes = 0;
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
  for await (const points of pages) {
    for (const point of points) {
      const cells = columns.map(({ cellOf }) => cellOf(point));
      rows.push(cells);
      for (const cell of cells) groupBytes += typeof cell === 'string' ? cell.length : 4;
      groupBytes += 4 * collection.dimension;
      if (groupBytes >= GROUP_BYTES) yield await writeGroup();
    }
  }
  if (rows.length > 0) yield await writeGroup();
  await file.finish();
  yield drain();
}
