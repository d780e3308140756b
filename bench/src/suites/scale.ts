import { readdirSync, statSync } from 'node:fs';
import { join } from 'node:path';
import { blendsOf } from '../data/blends';
import { BenchError, firstVectors, type Vectors } from '../data/data-set';
import { memoryOf } from '../measure/memory';
import { fixed, mebibytes, type Report } from '../report';
import type { Run } from '../run';
import { CollectionClient } from '../server/collection-client';
import { ADMIN_KEY, withProductionServer } from '../server/production-server';
import type { ServerProcess } from '../server/server-process';
import { target } from '../targets';

const FACTOR = 10;
const BLOCK_BYTES = 512;

interface Outcome {
  points: number;
  indexedSeconds: number;
  /** Of a restarted server that has answered every query, beyond what an empty one has. */
  addedBytes: number;
  residentBytes: number;
  diskBytes: number;
}

function diskBytesOf(folder: string): number {
  const files = readdirSync(folder, { recursive: true, encoding: 'utf8' });
  return files.reduce((sum, file) => sum + BLOCK_BYTES * statSync(join(folder, file)).blocks, 0);
}

async function measure(run: Run, base: Vectors): Promise<Outcome> {
  const folder = `scale-${base.count}`;
  const residentOf = ({ pid }: ServerProcess): number => memoryOf(pid)?.residentBytes ?? NaN;
  console.error(`Loading ${fixed(base.count)} points`);
  const { emptyBytes, indexedSeconds, dataFolder } = await withProductionServer(
    run,
    ['serve'],
    folder,
    async ({ server }) => {
      const emptyBytes = residentOf(server);
      const client = new CollectionClient(
        (await server.ready).grpc,
        { ...run.data, base },
        run.options.k,
        ADMIN_KEY,
      );
      return {
        ...(await client.load().finally(() => client.close())),
        emptyBytes,
        dataFolder: server.dataFolder,
      };
    },
  );
  const diskBytes = diskBytesOf(dataFolder);
  const residentBytes = await withProductionServer(run, ['serve'], folder, async ({ client, server }) => {
    await client.searchAll({});
    return residentOf(server);
  });
  run.removeData(folder);
  return {
    points: base.count,
    indexedSeconds,
    addedBytes: residentBytes - emptyBytes,
    residentBytes,
    diskBytes,
  };
}

/** How memory, disk and load time grow with ten times the points. */
export async function scaleSuite(run: Run): Promise<Report> {
  const { scalePoints } = run.options;
  if (scalePoints % FACTOR !== 0) throw new BenchError(`--scale-points must be a multiple of ${FACTOR}.`);
  const blends = blendsOf(run.data.base, scalePoints);
  const small = await measure(run, firstVectors(blends, scalePoints / FACTOR));
  const large = await measure(run, blends);
  const growth = (figure: keyof Outcome): number => large[figure] / small[figure];
  return {
    title: `Scale: nearcast serve, with blends of the points of ${run.data.name}`,
    table: [
      ['Points', 'Fully indexed, s', 'Resident memory, MiB', 'Beyond an empty server', 'Disk, MiB'],
      ...[small, large].map((size) => [
        fixed(size.points),
        fixed(size.indexedSeconds, 1),
        ...[size.residentBytes, size.addedBytes, size.diskBytes].map((bytes) => fixed(mebibytes(bytes), 1)),
      ]),
    ],
    figures: { small, large },
    targets: [
      target(
        `From ${fixed(small.points)} to ${fixed(large.points)} vectors: memory`,
        growth('addedBytes'),
        'at most',
        11,
      ),
      target('  disk', growth('diskBytes'), 'at most', 11),
      target('  load time', growth('indexedSeconds'), 'at most', 15),
    ],
  };
}
