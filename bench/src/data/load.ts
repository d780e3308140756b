import { basename, resolve } from 'node:path';
import type { Metric } from '@nearcast/engine';
import { findDataFile } from './data-file';
import { BenchError, type DataSet, firstVectors, vectorAt, type Vectors } from './data-set';
import { readFvecs } from './fvecs';
import { findGlove, installGlove, readGlove } from './glove';
import { readIdxImages } from './idx';

const DEBIAN_FASHION_MNIST = '/usr/share/datasets/fashion-mnist';

export interface DataOptions {
  /** `fashion-mnist`, `glove`, or a folder with base.fvecs and queries.fvecs. */
  dataset: string;
  data?: string;
  cache: string;
  metric?: Metric;
  points?: number;
  queries: number;
  k: number;
}

export function loadDataSet(options: DataOptions): DataSet {
  const whole = readWhole(options);
  const { name } = whole;
  const metric = options.metric ?? whole.metric;
  const base = firstVectors(whole.base, options.points ?? Infinity);
  const queries = firstVectors(whole.queries, options.queries);
  if (base.dimension !== queries.dimension) {
    throw new BenchError(
      `${name}: the points have dimension ${base.dimension}, the queries ${queries.dimension}.`,
    );
  }
  if (base.count < options.k) {
    throw new BenchError(
      `${name} has ${base.count} points, fewer than the ${options.k} that a query asks for.`,
    );
  }
  if (metric === 'cosine') {
    refuseZeros(`${name}: point`, base);
    refuseZeros(`${name}: query`, queries);
  }
  return { name, metric, base, queries };
}

function refuseZeros(label: string, vectors: Vectors): void {
  for (let row = 0; row < vectors.count; row++) {
    if (vectorAt(vectors, row).every((value) => value === 0)) {
      throw new BenchError(`${label} ${row} is all zeros, which has no cosine. Choose another --metric.`);
    }
  }
}

function readWhole({ dataset, data, cache }: DataOptions): DataSet {
  switch (dataset) {
    case 'fashion-mnist':
      return readFashionMnist(data ?? DEBIAN_FASHION_MNIST);
    case 'glove':
      return { name: 'glove', metric: 'cosine', ...readGlove(data ? findGlove(data) : installGlove(cache)) };
    default:
      if (data)
        throw new BenchError('--data goes with fashion-mnist or glove. Name an fvecs folder with --dataset.');
      return readFvecsFolder(dataset);
  }
}

function readFashionMnist(folder: string): DataSet {
  const read = (part: string): Vectors => {
    const file = findDataFile(folder, `${part}-images-idx3-ubyte`, `${part}-images.idx3-ubyte`);
    if (file) return readIdxImages(file);
    throw new BenchError(
      `${folder} has no ${part}-images-idx3-ubyte.gz. On Debian or Ubuntu, run ` +
        '`sudo apt-get install dataset-fashion-mnist`. Elsewhere, download the image files from ' +
        'https://github.com/zalandoresearch/fashion-mnist and pass their folder with --data.',
    );
  };
  return { name: 'fashion-mnist', metric: 'euclidean', base: read('train'), queries: read('t10k') };
}

function readFvecsFolder(folder: string): DataSet {
  const read = (name: string): Vectors => {
    const file = findDataFile(folder, name);
    if (file) return readFvecs(file);
    throw new BenchError(
      `${folder} has no ${name}. --dataset is fashion-mnist, glove, or a folder with base.fvecs and queries.fvecs.`,
    );
  };
  const name = basename(resolve(folder));
  return { name, metric: 'euclidean', base: read('base.fvecs'), queries: read('queries.fvecs') };
}
