import { type Edge, EDGE_KEY, isEdge } from '../edges/edge';
import { jsonText } from '../json-text';
import type { Point } from '../points/point';
import { MANIFEST_KEY, manifestOf } from './manifest';

export type ExportFormat = 'jsonl' | 'parquet';

/** The content of a file that `openPoints` reads as the same points and edges, with the same settings. */
export async function* writePoints(
  format: ExportFormat,
  collection: { multi_tenant: boolean; dimension: number },
  pages: AsyncIterable<(Point | Edge)[]>,
): AsyncIterable<string | Uint8Array> {
  if (format === 'parquet') {
    yield* (await import('./write-parquet')).writeParquet(collection, pages);
    return;
  }
  // It shares the first point's line, so that other programs find a row on every line.
  let manifest: object | undefined = { [MANIFEST_KEY]: manifestOf(collection) };
  for await (const page of pages) {
    if (page.length === 0) continue;
    yield page
      .map(rowOf)
      .map((row, at) => `${jsonText(at === 0 ? { ...row, ...manifest } : row)}\n`)
      .join('');
    manifest = undefined;
  }
  if (manifest !== undefined) yield `${jsonText(manifest)}\n`;
}

function rowOf(item: Point | Edge): object {
  if (!isEdge(item)) return item;
  const { tenant, ...edge } = item;
  return { tenant, [EDGE_KEY]: edge };
}
