import type { IndexSettings } from '@nearcast/engine';
import type { DataSet, Vectors } from '../data/data-set';
import { cachedExactAnswers, recallOf } from '../data/exact-answers';
import { alternate } from '../measure/statistics';
import { fixed, type Report } from '../report';
import type { Run } from '../run';

const TYPES = ['hnsw', 'flat', 'ivf'] as const;
const MODES = ['float32', 'int8', 'binary', 'rabitq', 'product', 'hamming'] as const;

interface Outcome {
  type: IndexSettings['type'];
  mode: (typeof MODES)[number];
  residentBytesPerVector: number | undefined;
  countedBytesPerVector: number;
  recall: number;
  queriesPerSecond: number;
  buildSeconds: number;
}

/** One bit a dimension: whether the value is above the points' mean. Euclidean ranks these as Hamming does. */
function asBits({ name, base, queries }: DataSet): DataSet {
  const { dimension, count } = base;
  const means = new Float64Array(dimension);
  base.values.forEach((value, at) => (means[at % dimension]! += value / count));
  const convert = (vectors: Vectors): Vectors => ({
    ...vectors,
    values: vectors.values.map((value, at) => Number(value > means[at % dimension]!)),
  });
  return { name, metric: 'euclidean', base: convert(base), queries: convert(queries) };
}

async function measure(
  run: Run,
  data: DataSet,
  { type, mode }: Pick<Outcome, 'type' | 'mode'>,
): Promise<Outcome> {
  const { k, cache, rounds, seconds } = run.options;
  const index = mode === 'hamming' ? { type, metric: mode } : { type, quantization: mode };
  const setup = { ...run.setupFor('nearcast', data, `${type}-${mode}`), ...index };
  console.error(`Building ${type}, ${mode}`);

  const builder = run.startContender('nearcast');
  const buildSeconds = await builder.call('build', setup);
  const found = await builder.call('answer', 'calibrated');
  const { timing } = await alternate(
    { timing: () => builder.call('time', { ef: 'calibrated', seconds }) },
    rounds,
  );
  await builder.call('save');
  await builder.close();

  // A process that has only loaded the index holds none of the build's garbage.
  const loader = run.startContender('nearcast');
  const countedBytes = await loader.call('load', setup);
  const memory = await loader.call('memory');
  await loader.close();
  run.removeData(`${type}-${mode}`);
  return {
    type,
    mode,
    residentBytesPerVector: memory && memory.residentBytes / data.base.count,
    countedBytesPerVector: countedBytes / data.base.count,
    recall: recallOf(data, cachedExactAnswers(data, k, cache), found),
    queriesPerSecond: timing.queriesPerSecond,
    buildSeconds,
  };
}

/** Memory, recall and speed of the engine for each index type and storage mode, at the default recall target. */
export async function storageSuite(run: Run): Promise<Report> {
  const bits = asBits(run.data);
  const outcomes: Outcome[] = [];
  for (const type of TYPES) {
    for (const mode of MODES)
      outcomes.push(await measure(run, mode === 'hamming' ? bits : run.data, { type, mode }));
  }
  return {
    title: 'Storage: the engine on one thread, one query a call, default recall target',
    table: [
      [
        'Index',
        'Storage',
        'Resident bytes a vector',
        'Counted by the budget',
        `Recall@${run.options.k}`,
        'Queries a second',
        'Build, s',
      ],
      ...outcomes.map((outcome) => [
        outcome.type,
        outcome.mode,
        fixed(outcome.residentBytesPerVector),
        fixed(outcome.countedBytesPerVector),
        fixed(outcome.recall, 4),
        fixed(outcome.queriesPerSecond),
        fixed(outcome.buildSeconds, 1),
      ]),
    ],
    figures: outcomes,
  };
}
