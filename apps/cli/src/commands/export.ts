import { pipeline, Readable } from 'node:stream';
import { createGzip } from 'node:zlib';
import { type Edge, type ExportFormat, type Point, quote, writePoints } from '@nearcast/tables';
import { CollectionCalls } from '../client/collection-calls';
import { filterOf } from '../client/filter-flag';
import { type ClientFlags, Session } from '../client/session';
import { settingsOf } from '../client/settings-of';
import { UsageError } from '../config/usage-error';
import { Destination } from '../export/destination';
import { pagesOf } from '../export/pages';
import { counted, pointsAndEdges } from '../terminal/format';
import { print, printable } from '../terminal/printable';
import { withProgress } from '../terminal/progress';

export interface ExportFlags extends ClientFlags {
  collection: string;
  tenant?: string[];
  filter?: string;
  format?: ExportFormat;
  gzip?: boolean;
}

function formatOf(path: string): ExportFormat {
  const extension = /\.(\w+)(\.gz)?$/.exec(path.toLowerCase())?.[1] ?? '';
  if (/^([ct]sv|json|npy|fvecs|xlsx)$/.test(extension))
    throw new UsageError(
      `export does not write .${extension}; name the file .jsonl, .jsonl.gz or .parquet, or pass --format`,
    );
  return extension === 'parquet' ? 'parquet' : 'jsonl';
}

export async function run(path: string, flags: ExportFlags): Promise<void> {
  const { collection: name, tenant: tenants, format = formatOf(path), gzip = /\.gz$/i.test(path) } = flags;
  const filter = filterOf(flags.filter);
  const isShown = path === '-' && process.stdout.isTTY;
  if (isShown && (gzip || format === 'parquet'))
    throw new UsageError('standard output is a terminal; name a file to write');
  const session = new Session(flags);
  const calls = new CollectionCalls(session.server, name);
  const collection = await calls.describe();
  const destination = new Destination(path);
  const total = (tenants ?? filter) ? 0 : collection.point_count;
  let [done, edges, cutEdges] = [0, 0, 0];

  const onStop = (): string => {
    destination.discard();
    return path === '-'
      ? 'Interrupted. The output is not complete.'
      : `Interrupted. ${path} was not written.`;
  };
  const isWhole = await withProgress(onStop, (progress) => {
    async function* pages(): AsyncIterable<(Point | Edge)[]> {
      for await (const page of pagesOf(calls, collection.multi_tenant, { tenants, filter })) {
        if (!isShown && done > 0)
          progress.show(
            [{ kind: 'export', subject: name, step: 'writing', error: '', done, total, unit: 'points' }],
            calls.notes,
          );
        yield [...page.points, ...page.edges];
        done += page.points.length;
        edges += page.edges.length;
        cutEdges += page.cutEdges;
      }
    }
    const { multi_tenant, dimension } = collection;
    const content = writePoints(format, { ...settingsOf(collection), multi_tenant, dimension }, pages());
    if (isShown) return destination.write(harmless(content));
    return destination.write(
      gzip ? pipeline(Readable.from(content, { objectMode: false }), createGzip(), () => undefined) : content,
    );
  });
  if (!isWhole) return;

  const answer = {
    collection: name,
    file: path,
    format,
    gzip,
    points: done,
    edges,
    edges_left_out: cutEdges,
  };
  const summary = [
    `Exported ${pointsAndEdges(done, edges)} of ${quote(name)}${path === '-' ? '' : ` to ${path}`}.`,
  ];
  if (cutEdges > 0) {
    const cause = filter ? 'does not match the filter, or changed meanwhile' : 'changed meanwhile';
    summary.push(
      `Left out ${counted(cutEdges, 'edge')} with one end that is not in the export: it ${cause}.`,
    );
  }
  if (path !== '-') await session.answer(answer, summary);
  else await print(flags.json ? [JSON.stringify(answer)] : summary, process.stderr);
}

async function* harmless(content: AsyncIterable<string | Uint8Array>): AsyncIterable<string> {
  for await (const lines of content) yield String(lines).split('\n').map(printable).join('\n');
}
