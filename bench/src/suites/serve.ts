import { memoryOf } from '../measure/memory';
import { alternate, type MedianTiming, type Timing, timingOf } from '../measure/statistics';
import { compared, COMPARISON_HEADER, fixed, mebibytes, type Report } from '../report';
import type { Run } from '../run';
import { inFlight, SEARCHES_PER_BATCH } from '../server/collection-client';
import type { ServerProcess } from '../server/server-process';

const BATCHES_IN_FLIGHT = 2;
const SEARCHES_IN_FLIGHT = 32;

interface Load {
  width: number;
  /** The calls that make one pass over the queries. */
  callsPerPass: number;
  /** Resolves with the number of queries answered. */
  call: (index: number) => Promise<number>;
}

/** Runs whole passes over the queries, as the contenders do. */
async function timeLoad(
  server: ServerProcess,
  seconds: number,
  { width, callsPerPass, call }: Load,
): Promise<Timing> {
  const latenciesMs: number[] = [];
  let queries = 0;
  const cpuBeforeUs = await server.cpuUs();
  const startMs = performance.now();
  await inFlight(
    width,
    (index) => index === 0 || index % callsPerPass !== 0 || performance.now() - startMs < 1000 * seconds,
    async (index) => {
      const sentMs = performance.now();
      const answered = await call(index % callsPerPass);
      queries += answered;
      latenciesMs.push(performance.now() - sentMs);
    },
  );
  const wallMs = performance.now() - startMs;
  return timingOf(latenciesMs, queries, wallMs, (await server.cpuUs()) - cpuBeforeUs);
}

/** `nearcast serve` over gRPC, with durable writes, against hnswlib-node called in its own process. */
export async function serveSuite(run: Run): Promise<Report> {
  const { k, rounds, seconds } = run.options;
  const hnswlib = await run.hnswlib();
  const { reference, ...served } = await run.withServer(['serve'], async (client, server) => {
    console.error('Loading nearcast serve');
    const load = await client.load();
    const tuning = await run.tune('nearcast serve', async (ef) => (await client.searchAll({ ef })).rows);
    const settings = { ef: tuning.ef };
    const unary = (width: number): Promise<Timing> =>
      timeLoad(server, seconds, {
        width,
        callsPerPass: run.data.queries.count,
        call: (query) => client.search(query, settings).then(() => 1),
      });
    const batched = (): Promise<Timing> =>
      timeLoad(server, seconds, {
        width: BATCHES_IN_FLIGHT,
        callsPerPass: client.batchCount,
        call: async (batch) => (await client.searchBatch(batch, settings)).length,
      });
    console.error(`Timing ${rounds} rounds`);
    const timings = await alternate(
      {
        reference: hnswlib.time,
        batched,
        concurrent: () => unary(SEARCHES_IN_FLIGHT),
        serial: () => unary(1),
      },
      rounds,
    );
    return { ...load, ...tuning, ...timings, memory: memoryOf(server.pid) };
  });

  console.error('Restarting nearcast serve');
  const startMs = performance.now();
  const restart = await run.withServer(['serve'], async (client) => {
    const settings = { ef: served.ef };
    await client.search(0, settings);
    const firstAnswerSeconds = (performance.now() - startMs) / 1000;
    return { firstAnswerSeconds, recall: run.recallOf((await client.searchAll(settings)).rows) };
  });

  const rowsOf = (label: string, timing: MedianTiming): string[][] => [
    compared(`${label}: CPU a query, us`, timing.cpuUsPerQuery, reference.cpuUsPerQuery),
    compared('  queries a second', timing.queriesPerSecond, reference.queriesPerSecond),
    [
      '  call latency p50 / p95 / p99, ms',
      [timing.p50Us, timing.p95Us, timing.p99Us].map((us) => fixed(us / 1000, 2)).join(' / '),
    ],
  ];
  return {
    title: 'Server: nearcast serve over gRPC, against hnswlib-node with no network and no disk',
    table: [
      COMPARISON_HEADER,
      ['All writes durable, s', fixed(served.writtenSeconds, 1)],
      compared('Fully indexed, s', served.indexedSeconds, hnswlib.buildSeconds, 1),
      [`Recall@${k}`, fixed(served.recall, 4), fixed(hnswlib.recall, 4)],
      ['ef', fixed(served.ef), fixed(hnswlib.ef)],
      ...rowsOf(`SearchBatch of ${SEARCHES_PER_BATCH}`, served.batched),
      ...rowsOf(`Search, ${SEARCHES_IN_FLIGHT} in flight`, served.concurrent),
      ...rowsOf('Search, one at a time', served.serial),
      ['Resident memory of the process, MiB', fixed(mebibytes(served.memory?.residentBytes))],
      ['Reclaimable file pages, MiB', fixed(mebibytes(served.memory?.filePageBytes))],
      ['Restart to first answer, s', fixed(restart.firstAnswerSeconds, 2)],
      [`Recall@${k} after the restart`, fixed(restart.recall, 4)],
    ],
    figures: { nearcast: { ...served, restart }, hnswlibNode: { ...hnswlib, ...reference } },
  };
}
