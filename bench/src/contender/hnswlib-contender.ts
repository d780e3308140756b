import { join } from 'node:path';
import { HierarchicalNSW, type SearchResult } from 'hnswlib-node';
import { pointPages } from './point-pages';
import { type Contender, GRAPH, type Setup } from './protocol';

const SPACES = { cosine: 'cosine', euclidean: 'l2', dot: 'ip' } as const;

/** The stock binding. It takes only plain arrays, and making them is never counted against it. */
export function hnswlibContender(setup: Setup, vectors: Float32Array[]): Contender<SearchResult> {
  const { metric } = setup;
  if (metric === 'hamming' || metric === 'jaccard') throw new Error(`it has no ${metric} metric`);
  const index = new HierarchicalNSW(SPACES[metric], setup.dimension);
  const queries = vectors.map((vector) => Array.from(vector));
  const file = join(setup.folder, 'index');
  return {
    async build() {
      index.initIndex(setup.pointCount, GRAPH.m, GRAPH.efConstruction);
      let spentMs = 0;
      for await (const page of pointPages(setup, setup.pointCount)) {
        for (const { row, vector } of page) {
          const values = Array.from(vector);
          const startMs = performance.now();
          index.addPoint(values, row);
          spentMs += performance.now() - startMs;
        }
      }
      return spentMs / 1000;
    },
    searcher(ef) {
      if (ef === 'calibrated') throw new Error('it needs an ef');
      index.setEf(ef);
      return (query) => index.searchKnn(queries[query]!, setup.k);
    },
    async save() {
      await index.writeIndex(file);
    },
    async load() {
      await index.readIndex(file);
      return NaN;
    },
    rowsOf: (result) => result.neighbors,
  };
}
