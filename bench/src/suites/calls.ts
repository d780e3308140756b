import { singleThreadedEngine } from '../contender/saved-engine';
import { apart, treeOf } from '../measure/cores';
import { alternate, type Timing } from '../measure/statistics';
import { fixed, type Report } from '../report';
import type { Run } from '../run';
import { SEARCHES_PER_BATCH } from '../server/collection-client';
import { loadServe, TRAFFIC_HEADER, trafficCells, withServe } from '../server/production-server';
import { SEARCHES_IN_FLIGHT } from '../server/timed-load';
import { target } from '../targets';

const LABELS = {
  hnswlib: 'hnswlib-node, one query a call',
  engine: 'The engine, one query a call',
  batched: `SearchBatch of ${SEARCHES_PER_BATCH}`,
  streamed: 'SearchStream',
  unary: `Search, ${SEARCHES_IN_FLIGHT} in flight`,
  empty: `Health check, ${SEARCHES_IN_FLIGHT} in flight`,
};
type Side = keyof typeof LABELS;

/** What the server adds to the engine's time for each kind of call, and how long a load and a restart take. */
export async function callsSuite(run: Run): Promise<Report> {
  const { rounds, seconds, peers } = run.options;
  const hnswlib = peers.includes('hnswlib-node') ? await run.hnswlib() : undefined;
  const engine = await run.once(singleThreadedEngine);
  const loaded = await run.once(loadServe);
  const settings = { ef: loaded.ef };

  const startMs = performance.now();
  const { restartSeconds, timings } = await withServe(run, async ({ client, server, load }) => {
    await client.search(0, settings);
    const restartSeconds = (performance.now() - startMs) / 1000;
    await load.warmUp();
    const sides = {
      ...(hnswlib && { hnswlib: hnswlib.time }),
      engine: () => engine.child.call('time', { ef: engine.ef, seconds }),
      batched: load.batched(settings),
      streamed: load.streamed(settings),
      unary: load.unary(settings, SEARCHES_IN_FLIGHT),
      empty: load.empty(SEARCHES_IN_FLIGHT),
    } as Record<Side, () => Promise<Timing>>;
    const answering = (): number[] => [
      ...treeOf(server.pid),
      engine.child.pid,
      ...(hnswlib ? [hnswlib.process().pid] : []),
    ];
    console.error(`Timing ${rounds} rounds`);
    return { restartSeconds, timings: await apart(answering, [], () => alternate(sides, rounds)) };
  });

  const cpu = (side: Side): number => (side in timings ? timings[side].cpuUsPerQuery : NaN);
  const buildSeconds = hnswlib?.buildSeconds ?? NaN;
  const manyAtOnce = (['batched', 'streamed'] as const).flatMap((side) => [
    target(`CPU a query in ${LABELS[side]}, against the engine's`, cpu(side) / cpu('engine'), 'at most', 1.4),
    ...(run.data.name === 'fashion-mnist'
      ? [target("  against hnswlib-node's", cpu(side) / cpu('hnswlib'), 'at most', 0.25)]
      : []),
  ]);
  return {
    title: `Calls: nearcast serve at ef ${loaded.ef}, recall ${fixed(loaded.recall, 4)}`,
    table: [
      ['', 'Seconds', ...TRAFFIC_HEADER],
      ...(Object.keys(timings) as Side[]).map((side) => [LABELS[side], '', ...trafficCells(timings[side])]),
      ['All writes durable', fixed(loaded.writtenSeconds, 1)],
      ['Fully indexed', fixed(loaded.indexedSeconds, 1)],
      ["hnswlib-node's build", fixed(buildSeconds, 1)],
      ['Restart to first answer', fixed(restartSeconds, 2)],
    ],
    figures: {
      ...loaded,
      ...timings,
      engineEf: engine.ef,
      hnswlibBuildSeconds: buildSeconds,
      restartSeconds,
    },
    targets: [
      target(
        "CPU for a unary search, against the engine's plus 1.5 empty calls",
        cpu('unary') / (cpu('engine') + 1.5 * cpu('empty')),
        'at most',
        1,
      ),
      ...manyAtOnce,
      target(
        "Durable load, times as fast as hnswlib-node's build",
        buildSeconds / loaded.indexedSeconds,
        'at least',
        3,
      ),
      target(
        'Restart to first answer, times as fast as loading again',
        loaded.indexedSeconds / restartSeconds,
        'at least',
        20,
      ),
      target("  times as fast as hnswlib-node's build", buildSeconds / restartSeconds, 'at least', 20),
    ],
  };
}
