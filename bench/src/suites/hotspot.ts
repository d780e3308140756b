import { BenchError, type DataSet, vectorAt } from '../data/data-set';
import { cachedExactAnswers, computeExactAnswers, recallOf } from '../data/exact-answers';
import { loadDataSet } from '../data/load';
import { fixed, type Report } from '../report';
import type { Run } from '../run';
import { CollectionClient, rowsOf } from '../server/collection-client';

const REGION_SHARE = 0.05;
const LEAST_REGION_QUERIES = 40;
const MOST_QUERIES = 10_000;
const WINDOW_SECONDS = 3;
/** The cells count as at rest once they have not moved for this many windows. */
const QUIET_WINDOWS = 5;
const LONGEST_WAIT_SECONDS = 100;

/** Three measures of what a shard does. Each is the busiest shard's, and that of all, for one query. */
type Work = Record<'searches' | 'distances' | 'microseconds', { hottest: number; all: number }>;

/** The queries that lie nearest to the first one, in two halves: to make the load, and to measure with. */
function hotRegion(data: DataSet): [DataSet, DataSet] {
  const { dimension, count } = data.queries;
  const size = Math.min(count, Math.max(LEAST_REGION_QUERIES, Math.round(REGION_SHARE * count)));
  const centre = { dimension, count: 1, values: vectorAt(data.queries, 0) };
  const metric = data.metric === 'dot' ? 'cosine' : data.metric;
  const { rows } = computeExactAnswers({ ...data, metric, base: data.queries, queries: centre }, size);
  const half = (parity: number): DataSet => {
    const own = rows.filter((_, rank) => rank % 2 === parity);
    const values = new Float32Array(own.length * dimension);
    own.forEach((row, at) => values.set(vectorAt(data.queries, row), at * dimension));
    return { ...data, queries: { dimension, count: own.length, values }, labels: undefined };
  };
  return [half(0), half(1)];
}

async function measureWork(client: CollectionClient): Promise<{ work: Work; rows: number[][] }> {
  const responses = [];
  for (let batch = 0; batch < client.batchCount; batch++)
    responses.push(...(await client.searchBatch(batch, { explain: true })));
  const plans = responses.flatMap(({ plan }) => plan?.rankings[0]?.shards ?? []);
  const measure = (costOf: (plan: (typeof plans)[number]) => number): Work['searches'] => {
    const sums = new Map<number, number>();
    for (const plan of plans)
      sums.set(plan.shard, (sums.get(plan.shard) ?? 0) + costOf(plan) / responses.length);
    return { hottest: Math.max(...sums.values()), all: [...sums.values()].reduce((a, b) => a + b) };
  };
  const work = {
    searches: measure(() => 1),
    distances: measure((plan) => plan.candidates),
    microseconds: measure((plan) => 1000 * plan.searchMs),
  };
  return { work, rows: responses.map(rowsOf) };
}

/** Searches without a pause until the cells have moved and come to rest. */
async function pressUntilRelieved(
  client: CollectionClient,
  recall: (rows: number[][]) => number,
): Promise<{ moves: number; firstMoveSeconds: number | undefined; lowestRecall: number }> {
  const startMs = performance.now();
  const epochs = new Set<number | undefined>([(await client.describe()).routing?.epoch]);
  let firstMoveSeconds: number | undefined;
  let [busySeconds, lowestRecall] = [0, 1];
  for (;;) {
    const { rows } = await client.searchAll({});
    if (rows.some((hits) => new Set(hits).size < hits.length))
      throw new BenchError('A search repeated a hit.');
    lowestRecall = Math.min(lowestRecall, recall(rows));
    const { routing, indexing } = await client.describe();
    const seconds = (performance.now() - startMs) / 1000;
    if (epochs.add(routing?.epoch).size > 1) firstMoveSeconds ??= seconds;
    const isBusy = (await client.cluster()).jobs.length > 0 || (indexing?.unindexedCount ?? 0) > 0;
    if (isBusy) busySeconds = seconds;
    if (seconds - busySeconds > QUIET_WINDOWS * WINDOW_SECONDS || seconds > LONGEST_WAIT_SECONDS)
      return { moves: epochs.size - 1, firstMoveSeconds, lowestRecall };
  }
}

/** What the cluster does, unasked, when all queries aim at one region of the data. */
export async function hotspotSuite(run: Run): Promise<Report> {
  const { k, shards, cache } = run.options;
  const [pressing, measuring] = hotRegion(await loadDataSet({ ...run.options, queries: MOST_QUERIES }));
  const [pressed, measured] = [pressing, measuring].map((half) => {
    const exact = cachedExactAnswers(half, k, cache);
    return (rows: number[][]): number => recallOf(half, exact, rows);
  });
  const flags = ['--shards', String(shards), '--rebalance-every', `${WINDOW_SECONDS}s`];
  const figures = await run.withServer(
    ['serve', ...flags],
    async (client, server) => {
      console.error(`Loading nearcast serve with --shards ${shards}`);
      await client.load();
      const { grpc } = await server.ready;
      const [load, gauge] = [
        new CollectionClient(grpc, pressing, k),
        new CollectionClient(grpc, measuring, k),
      ];
      const look = async (): Promise<Look> => {
        const elsewhere = await client.searchAll({});
        const { work, rows } = await measureWork(gauge);
        const copies = (await client.describe()).shards.map((shard) => shard.copyCount);
        const mean = copies.reduce((a, b) => a + b) / copies.length;
        return {
          work,
          recall: measured!(rows),
          allQueries: { recall: run.recallOf(elsewhere.rows), meanShards: elsewhere.meanShards },
          sizeDeviation: Math.max(...copies.map((count) => Math.abs(count / mean - 1))),
        };
      };
      try {
        const before = await look();
        console.error('Aiming all queries at one region');
        const relief = await pressUntilRelieved(load, pressed!);
        return { before, ...relief, after: await look() };
      } finally {
        load.close();
        gauge.close();
      }
    },
    'hotspot',
  );

  const row = (label: string, pick: (look: Look) => number, digits: number): string[] => [
    label,
    fixed(pick(figures.before), digits),
    fixed(pick(figures.after), digits),
  ];
  const rowsFor = (key: keyof Work, digits: number): string[][] => [
    row(`Hottest shard's share of the ${key}`, ({ work }) => work[key].hottest / work[key].all, 3),
    row(`  its ${key} a query`, ({ work }) => work[key].hottest, digits),
    row(`  all shards' ${key} a query`, ({ work }) => work[key].all, digits),
  ];
  return {
    title: `Hot spot: ${shards} shards, measured with ${measuring.queries.count} queries that made none of the load`,
    table: [
      ['', 'Before', 'After'],
      ...rowsFor('searches', 2),
      ...rowsFor('distances', 0),
      ...rowsFor('microseconds', 0),
      row(`Recall@${k} in the region`, (look) => look.recall, 4),
      row(`Recall@${k} of all queries`, (look) => look.allQueries.recall, 4),
      row('  their shards a query', (look) => look.allQueries.meanShards, 2),
      row('Greatest deviation of a shard from the mean size', (look) => look.sizeDeviation, 3),
      ['Moves', '', fixed(figures.moves)],
      [`Seconds to the first, with windows of ${WINDOW_SECONDS}`, '', fixed(figures.firstMoveSeconds, 1)],
      ['Lowest recall of the load meanwhile', '', fixed(figures.lowestRecall, 4)],
    ],
    figures,
  };
}

interface Look {
  work: Work;
  recall: number;
  allQueries: { recall: number; meanShards: number };
  sizeDeviation: number;
}
