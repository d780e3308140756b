import { join } from 'node:path';
import {
  type Change,
  Engine,
  type Hit,
  type Partition,
  type PartitionSource,
  type Point,
} from '@nearcast/engine';
import { Store } from '@nearcast/store';
import { pointPages } from './point-pages';
import { type Contender, GRAPH, type Setup, type Width } from './protocol';

const NO_PAYLOAD = new Uint8Array(0);
const DEFAULT_RECALL = 0.97;

async function* points(setup: Setup, count: number): AsyncIterable<Point[]> {
  for await (const page of pointPages(setup, count)) {
    yield page.map(({ row, vector }) => ({ id: String(row), version: 1, vector, payload: NO_PAYLOAD }));
  }
}

/** One partition, fed as a shard feeds it. */
export async function engineContender(setup: Setup, vectors: Float32Array[]): Promise<Contender<Hit[][]>> {
  const { folder, kernel, dimension, metric, k, threads = 1, type = 'hnsw', quantization = 'int8' } = setup;
  const table = await Store.open(join(folder, 'table'), { format: { name: 'bench', version: 1 } });
  const engine = await Engine.open({ folder: join(folder, 'packs'), table, kernel, threads });
  // The log index is the number of points written so far.
  let written = 0;
  const source: PartitionSource = {
    logIndex: () => written,
    timeMs: () => 0,
    size: () => Promise.resolve(written),
    countChanges: (logIndex) => Promise.resolve(written - logIndex),
    scan: () => points(setup, written),
    changesSince: (logIndex): Promise<AsyncIterable<Change[]> | undefined> =>
      Promise.resolve(logIndex === written ? points(setup, 0) : undefined),
    checkpointed: () => Promise.resolve(),
  };
  const settings = {
    dimension,
    metric,
    type,
    quantization,
    ...GRAPH,
    payloadIndexes: [],
    textFields: [],
    ranksTerms: false,
  };
  const partition = (): Partition => engine.partition({ shard: 0, collection: 1, part: 0 }, settings, source);
  const questions = (ef: Width): Parameters<Partition['search']>[0] => {
    const effort =
      ef === 'calibrated'
        ? ({ kind: 'recall', target: DEFAULT_RECALL } as const)
        : ({ kind: 'ef', ef } as const);
    return vectors.map((vector) => ({ vector, k, effort, withPayload: false, withVector: false }));
  };
  const searcher = (ef: Width): ((query: number) => Promise<Hit[][]>) => {
    const all = questions(ef);
    return (query) => partition().search([all[query]!]);
  };
  return {
    async build() {
      const startMs = performance.now();
      await partition().optimize();
      for await (const page of points(setup, setup.pointCount)) {
        written += page.length;
        await partition().apply(page, written);
      }
      await partition().optimize();
      return (performance.now() - startMs) / 1000;
    },
    save: () => engine.close(),
    async load() {
      written = setup.pointCount;
      await searcher('calibrated')(0);
      return engine.stats().memoryBytes;
    },
    searcher,
    batcher(ef) {
      const all = questions(ef);
      return () => partition().search(all);
    },
    rowsOf: (results) => results[0]!.map((hit) => Number(hit.id)),
  };
}
