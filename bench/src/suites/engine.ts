import { GRAPH } from '../contender/protocol';
import { alternate } from '../measure/statistics';
import { compared, COMPARISON_HEADER, fixed, mebibytes, type Report } from '../report';
import type { Run } from '../run';

/** The engine's TypeScript API against hnswlib-node: one thread, one query a call, equal recall. */
export async function engineSuite(run: Run): Promise<Report> {
  const { k, rounds } = run.options;
  const hnswlib = await run.hnswlib();
  const engine = await run.contender('nearcast');
  console.error(`Timing ${rounds} rounds`);
  const timings = await alternate({ engine: engine.time, hnswlib: hnswlib.time }, rounds);
  await engine.close();

  const ours = { ...engine, ...timings.engine };
  const theirs = { ...hnswlib, ...timings.hnswlib };
  const row = (label: string, figure: (side: typeof ours) => number | undefined, digits = 0): string[] =>
    compared(label, figure(ours), figure(theirs), digits);
  return {
    title: `Engine: one thread, one query a call, M ${GRAPH.m}, efConstruction ${GRAPH.efConstruction}`,
    table: [
      COMPARISON_HEADER,
      [`Recall@${k}`, fixed(ours.recall, 4), fixed(theirs.recall, 4)],
      ['ef', fixed(ours.ef), fixed(theirs.ef)],
      row('Queries a second', (side) => side.queriesPerSecond),
      row('Latency p50, us', (side) => side.p50Us),
      row('Latency p95, us', (side) => side.p95Us),
      row('Latency p99, us', (side) => side.p99Us),
      row('Build, s', (side) => side.buildSeconds, 1),
      row('Resident memory, MiB', (side) => mebibytes(side.memory?.residentBytes), 1),
      row('Reclaimable file pages, MiB', (side) => mebibytes(side.memory?.filePageBytes), 1).slice(0, 3),
    ],
    figures: { nearcast: ours, hnswlibNode: theirs },
  };
}
