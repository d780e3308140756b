import { encodeStruct } from '@nearcast/proto';
import type { Run } from '../run';
import type { CollectionClient } from '../server/collection-client';
import type { ServerProcess } from '../server/server-process';

export const BUCKET_COUNT = 1000;

/** Even over the points, and unrelated to their vectors and to their order. */
export function bucketOf(row: number): number {
  return Math.floor(((row * 0.6180339887498949) % 1) * BUCKET_COUNT);
}

/**
 * `nearcast serve` with all the points, each with an indexed `bucket` and, if the data has classes, `label`.
 * The suites of a run share one load for each number of shards.
 */
export function withLoadedServer<Result>(
  run: Run,
  shards: number,
  use: (client: CollectionClient, server: ServerProcess) => Promise<Result>,
): Promise<Result> {
  const folder = `loaded-${shards}`;
  const isLoaded = run.hasData(folder);
  const labels = run.data.labels?.base;
  return run.withServer(
    ['serve', '--shards', String(shards)],
    async (client, server) => {
      if (!isLoaded) {
        console.error(`Loading nearcast serve with --shards ${shards}`);
        await client.load({
          settings: {
            payloadIndexes: [
              { path: 'bucket', type: 'number' },
              { path: 'label', type: 'keyword' },
            ],
          },
          payloadOf: (row) =>
            encodeStruct({ bucket: bucketOf(row), ...(labels && { label: String(labels[row]) }) }),
        });
      }
      return use(client, server);
    },
    folder,
  );
}
