import { basename, join, resolve } from 'node:path';
import { findDataFile } from './data-file';
import { BenchError, type DataSet, firstVectors, vectorAt, type Vectors } from './data-set';
import { readFvecs } from './fvecs';
import { findGlove, installGlove, readGlove } from './glove';
import { readIdxImages, readIdxLabels } from './idx';
import { miniLm } from './mini-lm';
import { embedSentences } from './sentences';
import { readGlosses } from './wordnet';

const DEBIAN_FASHION_MNIST = '/usr/share/datasets/fashion-mnist';

export interface DataOptions {
  /** `fashion-mnist`, `glove`, `sentences`, or a folder with base.fvecs and queries.fvecs. */
  dataset: string;
  data?: string;
  wordnet: string;
  cache: string;
  metric?: DataSet['metric'];
  points?: number;
  queries: number;
  k: number;
}

export async function loadDataSet(options: DataOptions): Promise<DataSet> {
  const whole = await readWhole(options);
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
  const labels = whole.labels && {
    base: whole.labels.base.subarray(0, base.count),
    queries: whole.labels.queries.subarray(0, queries.count),
  };
  return { name, metric, base, queries, labels };
}

function refuseZeros(label: string, vectors: Vectors): void {
  for (let row = 0; row < vectors.count; row++) {
    if (vectorAt(vectors, row).every((value) => value === 0)) {
      throw new BenchError(`${label} ${row} is all zeros, which has no cosine. Choose another --metric.`);
    }
  }
}

async function readWhole({ dataset, data, wordnet, cache }: DataOptions): Promise<DataSet> {
  switch (dataset) {
    case 'fashion-mnist':
      return readFashionMnist(data ?? DEBIAN_FASHION_MNIST);
    case 'glove':
      return { name: 'glove', metric: 'cosine', ...readGlove(data ? findGlove(data) : installGlove(cache)) };
    case 'sentences': {
      const folder = join(cache, 'sentences');
      const model = miniLm(folder);
      const vectors = await embedSentences(readGlosses(data ?? wordnet), model, folder).finally(() =>
        model.close(),
      );
      return { name: 'sentences', metric: 'cosine', ...vectors };
    }
    default:
      if (data)
        throw new BenchError(
          '--data goes with fashion-mnist, glove or sentences. Name an fvecs folder with --dataset.',
        );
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
  const [base, queries] = [read('train'), read('t10k')];
  const [baseFile, queriesFile] = ['train', 't10k'].map((part) =>
    findDataFile(folder, `${part}-labels-idx1-ubyte`, `${part}-labels.idx1-ubyte`),
  );
  const labels =
    baseFile && queriesFile
      ? { base: readIdxLabels(baseFile, base.count), queries: readIdxLabels(queriesFile, queries.count) }
      : undefined;
  return { name: 'fashion-mnist', metric: 'euclidean', base, queries, labels };
}

function readFvecsFolder(folder: string): DataSet {
  const read = (name: string): Vectors => {
    const file = findDataFile(folder, name);
    if (file) return readFvecs(file);
    throw new BenchError(
      `${folder} has no ${name}. --dataset is fashion-mnist, glove, sentences, or a folder with base.fvecs and queries.fvecs.`,
    );
  };
  const name = basename(resolve(folder));
  return { name, metric: 'euclidean', base: read('base.fvecs'), queries: read('queries.fvecs') };
}
