import { memoryOf } from '../measure/memory';
import { alternate, type MedianTiming } from '../measure/statistics';
import { compared, COMPARISON_HEADER, fixed, mebibytes, type Report } from '../report';
import type { Run } from '../run';
import { SEARCHES_PER_BATCH } from '../server/collection-client';
import { SEARCHES_IN_FLIGHT, TimedLoad } from '../server/timed-load';

/** `nearcast serve` over gRPC, with durable writes, against hnswlib-node called in its own process. */
export async function serveSuite(run: Run): Promise<Report> {
  const { k, rounds } = run.options;
  const hnswlib = await run.hnswlib();
  const { reference, ...served } = await run.withServer(['serve'], async (client, server) => {
    console.error('Loading nearcast serve');
    const load = await client.load();
    const tuning = await run.tune('nearcast serve', async (ef) => (await client.searchAll({ ef })).rows);
    const settings = { ef: tuning.ef };
    const searches = new TimedLoad(run, client, server);
    console.error(`Timing ${rounds} rounds`);
    const timings = await alternate(
      {
        reference: hnswlib.time,
        batched: () => searches.batched(settings),
        concurrent: () => searches.unary(settings, SEARCHES_IN_FLIGHT),
        serial: () => searches.unary(settings),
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
