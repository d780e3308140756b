import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { createWriteStream, rmSync, statSync } from 'node:fs';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { BenchError } from '../data/data-set';
import { IMPORT_FILES } from '../data/import-files';
import { memoryOf } from '../measure/memory';
import { fixed, mebibytes, type Report } from '../report';
import type { Run } from '../run';
import { COMMAND } from '../server/server-process';

/** The smaller file has so many values, which is enough to fill the importer's buffers. */
const VALUES = 2_560_000;
const GROWTH = 10;
const SAMPLE_MS = 10;

/** The importer's peak memory for a file, and for one ten times as large. */
export function importSuite(run: Run): Promise<Report> {
  const { base } = run.data;
  const rows = Math.ceil(VALUES / base.dimension);
  return run.withServer(
    ['serve'],
    async (_client, server) => {
      const { http } = await server.ready;
      const figures = [];
      for (const [format, contentOf] of Object.entries(IMPORT_FILES)) {
        const measure = async (count: number): Promise<{ fileBytes: number; peakBytes: number }> => {
          console.error(`Importing ${fixed(count)} rows of ${format}`);
          const file = `${server.dataFolder}.${format}`;
          await pipeline(contentOf(base, count), createWriteStream(file));
          // No graph is built, since the server is not what is measured.
          const settings = {
            name: 'import',
            dimension: base.dimension,
            metric: 'euclidean',
            index: { type: 'flat' },
          };
          const headers = { 'content-type': 'application/json' };
          await fetch(`http://${http}/v1/collections`, {
            method: 'POST',
            headers,
            body: JSON.stringify(settings),
          });
          const result = { fileBytes: statSync(file).size, peakBytes: await peakOfImport(file, http, count) };
          await fetch(`http://${http}/v1/collections/import`, { method: 'DELETE' });
          rmSync(file);
          return result;
        };
        figures.push({ format, small: await measure(rows), large: await measure(GROWTH * rows) });
      }
      const table = figures.map(({ format, small, large }) => [
        format,
        `${fixed(mebibytes(small.fileBytes))} / ${fixed(mebibytes(large.fileBytes))}`,
        `${fixed(mebibytes(small.peakBytes))} / ${fixed(mebibytes(large.peakBytes))}`,
        fixed(large.peakBytes / small.peakBytes, 2),
      ]);
      return {
        title: `Import: ${fixed(rows)} / ${fixed(GROWTH * rows)} rows`,
        table: [['Format', 'File, MiB', 'Peak memory, MiB', 'Ratio'], ...table],
        figures,
      };
    },
    'import',
  );
}

/** NaN without Linux's /proc. */
async function peakOfImport(file: string, url: string, count: number): Promise<number> {
  const args = [COMMAND, 'import', file, '--collection', 'import', '--url', url, '--json'];
  const child = spawn(process.execPath, args, {
    env: { TMPDIR: process.env.TMPDIR },
    stdio: ['ignore', 'pipe', 'pipe'],
  });
  let peakBytes = 0;
  const timer = setInterval(
    () => (peakBytes = Math.max(peakBytes, memoryOf(child.pid!)?.residentBytes ?? 0)),
    SAMPLE_MS,
  );
  const [answer, log] = await Promise.all([
    text(child.stdout),
    text(child.stderr),
    once(child, 'exit').finally(() => clearInterval(timer)),
  ]);
  if (child.exitCode !== 0 || (JSON.parse(answer) as { stored: number }).stored !== count)
    throw new BenchError(`The import did not store ${count} rows:\n${log}`);
  return peakBytes || NaN;
}
