import { encodeStruct, type JsonObject, type SearchRequest } from '@nearcast/proto';
import { BenchError } from '../data/data-set';
import { cachedExactAnswers } from '../data/exact-answers';
import { alternate } from '../measure/statistics';
import { RecallTally, subsetOf } from '../measure/subset';
import { fixed, type Report } from '../report';
import type { Run } from '../run';
import type { CollectionClient } from '../server/collection-client';
import { TimedLoad } from '../server/timed-load';
import { BUCKET_COUNT, bucketOf, withLoadedServer } from './loaded-server';

/** A filter for each query: the first `buckets` buckets, of some classes other than the query's own. */
interface Case {
  name: string;
  buckets: number;
  /** How many classes; undefined for any. */
  classes?: number;
}

const UNRELATED: Case[] = [
  { name: '50%, anywhere', buckets: 500 },
  { name: '10%, anywhere', buckets: 100 },
  { name: '1%, anywhere', buckets: 10 },
  { name: '0.1%, anywhere', buckets: 1 },
];
/** The shares are those of ten equal classes. */
const FAR: Case[] = [
  { name: '50%, other classes', buckets: BUCKET_COUNT, classes: 5 },
  { name: '10%, another class', buckets: BUCKET_COUNT, classes: 1 },
  { name: '1%, another class', buckets: 100, classes: 1 },
  { name: '0.1%, another class', buckets: 10, classes: 1 },
];

const upTo = (count: number): number[] => Array.from({ length: count }, (_, at) => at);

class Filters {
  private readonly classCount: number;
  private sent = 0;

  constructor(private readonly run: Run) {
    this.classCount = new Set(run.data.labels?.base).size;
  }

  /** Each filter has a bound or a value that changes no match and is new, so that no cache can answer it. */
  settings(test: Case): (query: number) => Partial<SearchRequest> {
    return (query) => {
      const labels = this.labelsFor(test, query);
      const novelty = -++this.sent;
      const filter: JsonObject = {};
      if (test.buckets < BUCKET_COUNT) filter.bucket = { $gt: novelty, $lt: test.buckets };
      if (labels) filter.label = { $in: [...labels, novelty].map(String) };
      return { filter: encodeStruct(filter) };
    };
  }

  recallOf(test: Case, found: number[][]): number {
    const { data, options } = this.run;
    const tally = new RecallTally(options.k, (subset, k) => cachedExactAnswers(subset, k, options.cache));
    const groupOf = (query: number): string | undefined => this.labelsFor(test, query)?.join();
    for (const group of new Set(upTo(data.queries.count).map(groupOf))) {
      const queries = upTo(data.queries.count).filter((query) => groupOf(query) === group);
      const labels = this.labelsFor(test, queries[0]!);
      const rows = upTo(data.base.count).filter(
        (row) => bucketOf(row) < test.buckets && (labels?.includes(data.labels!.base[row]!) ?? true),
      );
      const places = new Map(rows.map((row, at) => [row, at]));
      const placeOf = (row: number): number => {
        if (places.has(row)) return places.get(row)!;
        throw new BenchError(`Point ${row} was a hit, but does not match the filter "${test.name}".`);
      };
      tally.add(
        subsetOf(data, rows, queries),
        queries.map((query) => found[query]!.map(placeOf)),
      );
    }
    return tally.recall;
  }

  /** The classes opposite the query's own in the list. */
  private labelsFor({ classes }: Case, query: number): number[] | undefined {
    if (classes === undefined) return undefined;
    const first = this.run.data.labels!.queries[query]! + Math.ceil((this.classCount - classes + 1) / 2);
    return upTo(classes).map((step) => (first + step) % this.classCount);
  }
}

/** The recall of filtered searches on one shard and on many, and their time against an unfiltered one. */
export async function filtersSuite(run: Run): Promise<Report> {
  const { k, rounds, shards } = run.options;
  const cases = run.data.labels ? [...UNRELATED, ...FAR] : UNRELATED;
  const filters = new Filters(run);
  const answerAll = async (client: CollectionClient): Promise<{ rows: number[][]; meanShards: number }[]> => {
    const answers = [];
    for (const test of cases) answers.push(await client.searchAll(filters.settings(test)));
    return answers;
  };

  const single = await withLoadedServer(run, 1, async (client, server) => {
    const load = new TimedLoad(run, client, server);
    const sides = cases.map((test) => [test.name, () => load.unary(filters.settings(test))] as const);
    console.error(`Timing ${rounds} rounds`);
    const timings = await alternate(
      Object.fromEntries([['none', () => load.unary({})] as const, ...sides]),
      rounds,
    );
    return { timings, answers: await answerAll(client) };
  });
  const spread = await withLoadedServer(run, shards, answerAll);

  const meanUs = (name: string): number => 1e6 / single.timings[name]!.queriesPerSecond;
  const outcomes = cases.map((test, at) => ({
    name: test.name,
    recallOnOne: filters.recallOf(test, single.answers[at]!.rows),
    meanUs: meanUs(test.name),
    slowdown: meanUs(test.name) / meanUs('none'),
    recallOnMany: filters.recallOf(test, spread[at]!.rows),
    meanShards: spread[at]!.meanShards,
  }));
  return {
    title: 'Filters: default settings, indexed fields, one Search at a time over gRPC',
    table: [
      [
        'Matches',
        `1 shard: recall@${k}`,
        'Mean time, us',
        'Ratio',
        `${shards} shards: recall@${k}`,
        'Shards asked',
      ],
      ['No filter', '', fixed(meanUs('none'))],
      ...outcomes.map((outcome) => [
        outcome.name,
        fixed(outcome.recallOnOne, 4),
        fixed(outcome.meanUs),
        fixed(outcome.slowdown, 2),
        fixed(outcome.recallOnMany, 4),
        fixed(outcome.meanShards, 2),
      ]),
    ],
    figures: { unfilteredMeanUs: meanUs('none'), outcomes },
  };
}
