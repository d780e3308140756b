import { jsonText } from '../json-text';
import type { Point } from '../points/point';
import { MANIFEST_KEY, manifestOf } from './manifest';

export type ExportFormat = 'jsonl' | 'parquet';

/** The content of a file that `openPoints` reads as the same points, with the same settings. */
export async function* writePoints(
  format: ExportFormat,
  collection: { multi_tenant: boolean; dimension: number },
  pages: AsyncIterable<Point[]>,
): AsyncIterable<string | Uint8Array> {
  if (format === 'parquet') {
    yield* (await import('./write-parquet')).writeParquet(collection, pages);
    return;
  }
  // It shares the first point's line, so that other programs find a point on every line.
  let manifest: object | undefined = { [MANIFEST_KEY]: manifestOf(collection) };
  for await (const points of pages) {
    if (points.length === 0) continue;
    yield points.map((point, at) => `${jsonText(at === 0 ? { ...point, ...manifest } : point)}\n`).join('');
    manifest = undefined;
  }
  if (manifest !== undefined) yield `${jsonText(manifest)}\n`;
}
