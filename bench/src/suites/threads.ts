import { loadEngine, singleThreadedEngine } from '../contender/saved-engine';
import { alternate } from '../measure/statistics';
import { fixed, type Report } from '../report';
import type { Run } from '../run';
import { target } from '../targets';

/** One saved index, searched by an engine with one thread and by one with two, all queries in one call. */
export async function threadsSuite(run: Run): Promise<Report> {
  const { rounds, seconds } = run.options;
  const { child: single, ef, recall } = await run.once(singleThreadedEngine);
  const double = await loadEngine(run, 2);
  const round = { ef, seconds, batch: true };
  const { one, two } = await alternate(
    { one: () => single.call('time', round), two: () => double.call('time', round) },
    rounds,
  );
  await double.close();
  return {
    title: `Threads: the engine, ${fixed(run.data.queries.count)} queries a call, recall ${fixed(recall, 4)}`,
    table: [
      ['Threads', 'Queries a second', 'CPU a query, us'],
      ...[one, two].map((side, at) => [
        String(at + 1),
        fixed(side.queriesPerSecond),
        fixed(side.cpuUsPerQuery, 1),
      ]),
    ],
    figures: { ef, recall, one, two },
    targets: [
      target(
        'Engine on two threads against one',
        two.queriesPerSecond / one.queriesPerSecond,
        'at least',
        1.8,
      ),
    ],
  };
}
