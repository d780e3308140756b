import { isDeepStrictEqual } from 'node:util';
import { CollectionService, encodeStruct, type Hit, PointInput, PointService } from '@nearcast/proto';
import { ndcgOf, readBeir, type TextSet } from '../data/beir';
import { BenchError } from '../data/data-set';
import { alternate, type MedianTiming } from '../measure/statistics';
import { fixed, type Report } from '../report';
import type { Run } from '../run';
import { type ApiClient, inFlight, message, patiently } from '../server/api-client';
import { TimedLoad } from '../server/timed-load';

const collection = 'text';
const SHARD_COUNTS = [1, 4];
const K = 10;
/** Rankings are compared deeper than they are judged. */
const COMPARED_HITS = 100;
const POINTS_PER_UPSERT = 250;
const UPSERTS_IN_FLIGHT = 4;
const SEARCHES_IN_FLIGHT = 32;

type Ranking = Pick<Hit, 'id' | 'score'>[];

interface Figures {
  shards: number;
  loadSeconds: number;
  ndcg: number;
  /** The queries whose ids and scores are those of the first server, bit for bit. */
  identicalRankings: number;
  concurrent: MedianTiming;
  serial: MedianTiming;
}

/** Returns the seconds until every document is indexed. */
async function load(api: ApiClient, { documents }: TextSet): Promise<number> {
  const { createCollection, optimizeCollection } = CollectionService.methods;
  const textFields = ['title', 'text'].map((path) => ({ path, language: 'english' }));
  await api.call(CollectionService, createCollection, { name: collection, dimension: 0, textFields });
  const startMs = performance.now();
  await inFlight(
    UPSERTS_IN_FLIGHT,
    (batch) => batch * POINTS_PER_UPSERT < documents.length,
    (batch) => {
      const points = documents
        .slice(batch * POINTS_PER_UPSERT, (batch + 1) * POINTS_PER_UPSERT)
        .map(({ id, title, text }) => message(PointInput, { id, payload: encodeStruct({ title, text }) }));
      const request = { collection, points, requestId: `load-${batch}` };
      return patiently(() => api.call(PointService, PointService.methods.upsert, request));
    },
  );
  await api.call(CollectionService, optimizeCollection, { collection });
  return (performance.now() - startMs) / 1000;
}

async function search(api: ApiClient, text: string, k: number): Promise<Ranking> {
  const request = { collection, text, k, withPayload: false };
  const { hits } = await api.call(PointService, PointService.methods.search, request);
  return hits.map(({ id, score }) => ({ id, score }));
}

function measure(
  run: Run,
  set: TextSet,
  shards: number,
): Promise<Omit<Figures, 'identicalRankings'> & { rankings: Ranking[] }> {
  const { queries } = set;
  return run.withServer(
    ['serve', '--shards', String(shards)],
    async (client, server) => {
      console.error(`Loading ${set.name} with --shards ${shards}`);
      const loadSeconds = await load(client.api, set);
      const rankings: Ranking[] = [];
      for (const { text } of queries) rankings.push(await search(client.api, text, COMPARED_HITS));
      const gains = queries.map((query, at) =>
        ndcgOf(
          query,
          rankings[at]!.map(({ id }) => id),
          K,
        ),
      );
      const ndcg = gains.reduce((sum, gain) => sum + gain) / queries.length;

      const timed = new TimedLoad(run, client, server);
      const ask = (at: number): Promise<number> => search(client.api, queries[at]!.text, K).then(() => 1);
      const timings = await alternate(
        {
          concurrent: () => timed.time(SEARCHES_IN_FLIGHT, queries.length, ask),
          serial: () => timed.time(1, queries.length, ask),
        },
        run.options.rounds,
      );
      return { shards, loadSeconds, ndcg, ...timings, rankings };
    },
    `text-${shards}`,
  );
}

/** BM25 over the titles and texts of a judged corpus, through gRPC. */
export async function textSuite(run: Run): Promise<Report> {
  const { corpus } = run.options;
  if (!corpus) throw new BenchError("The text suite needs --corpus, a folder in BEIR's layout.");
  const set = readBeir(corpus);
  const servers: Figures[] = [];
  let first: Ranking[] | undefined;
  for (const shards of SHARD_COUNTS) {
    const { rankings, ...figures } = await measure(run, set, shards);
    const expected = (first ??= rankings);
    const identicalRankings = rankings.filter((ranking, at) =>
      isDeepStrictEqual(ranking, expected[at]),
    ).length;
    servers.push({ ...figures, identicalRankings });
  }

  const row = (label: string, cell: (figures: Figures) => string): string[] => [label, ...servers.map(cell)];
  const { name, documents, queries } = set;
  return {
    title: `Text: BM25 on ${name}, ${fixed(documents.length)} documents, ${fixed(queries.length)} queries`,
    table: [
      row('Shards', ({ shards }) => fixed(shards)),
      row('Written and indexed, s', ({ loadSeconds }) => fixed(loadSeconds, 1)),
      row(`nDCG@${K}`, ({ ndcg }) => fixed(ndcg, 4)),
      row(`Queries whose ${COMPARED_HITS} best ids and scores equal those on one shard`, (figures) =>
        figures === servers[0] ? '' : fixed(figures.identicalRankings),
      ),
      row(`Queries a second, ${SEARCHES_IN_FLIGHT} in flight`, ({ concurrent }) =>
        fixed(concurrent.queriesPerSecond),
      ),
      row('  CPU a query, us', ({ concurrent }) => fixed(concurrent.cpuUsPerQuery)),
      row('One at a time: p50 / p99, ms', ({ serial }) =>
        [serial.p50Us, serial.p99Us].map((us) => fixed(us / 1000, 2)).join(' / '),
      ),
    ],
    figures: { name, documents: documents.length, queries: queries.length, servers },
  };
}
