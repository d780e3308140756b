import { join } from 'node:path';
import { Engine, type Hit, type PartitionSource, type Point } from '@nearcast/engine';
import { Store } from '@nearcast/store';
import { pointPages } from './point-pages';
import { type Contender, GRAPH, type Setup } from './protocol';

const NO_PAYLOAD = new Uint8Array(0);

async function* points(setup: Setup, count: number): AsyncIterable<Point[]> {
  for await (const page of pointPages(setup, count)) {
    yield page.map(({ row, vector }) => ({ id: String(row), version: 1, vector, payload: NO_PAYLOAD }));
  }
}

/** One partition with default settings, built by one thread and fed as a shard feeds it. */
export async function engineContender(setup: Setup, vectors: Float32Array[]): Promise<Contender<Hit[][]>> {
  const { folder, kernel, dimension, metric, k } = setup;
  const table = await Store.open(join(folder, 'table'), { format: { name: 'bench', version: 1 } });
  const engine = await Engine.open({ folder: join(folder, 'packs'), table, kernel, threads: 1 });
  // The log index is the number of points written so far.
  let written = 0;
  const source: PartitionSource = {
    logIndex: () => written,
    timeMs: () => 0,
    scan: () => points(setup, written),
    changesSince: () => Promise.resolve(undefined),
    checkpointed: () => Promise.resolve(),
  };
  const partition = engine.partition(
    { shard: 0, collection: 1, part: 0 },
    {
      dimension,
      metric,
      type: 'hnsw',
      quantization: 'int8',
      ...GRAPH,
      payloadIndexes: [],
      textFields: [],
      ranksTerms: false,
    },
    source,
  );
  return {
    async build() {
      const startMs = performance.now();
      await partition.optimize();
      for await (const page of points(setup, setup.pointCount)) {
        written += page.length;
        await partition.apply(page, written);
      }
      await partition.optimize();
      return (performance.now() - startMs) / 1000;
    },
    searcher(ef) {
      const effort = { kind: 'ef', ef } as const;
      return (query) =>
        partition.search([{ vector: vectors[query]!, k, effort, withPayload: false, withVector: false }]);
    },
    rowsOf: (results) => results[0]!.map((hit) => Number(hit.id)),
  };
}
