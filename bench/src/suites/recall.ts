import { alternate } from '../measure/statistics';
import { fixed, type Report } from '../report';
import type { Run } from '../run';
import { TimedLoad } from '../server/timed-load';
import { withLoadedServer } from './loaded-server';

const PRESETS = { fast: 0.9, balanced: 0.97, accurate: 0.995 } as const;
const QUALITIES = Object.keys(PRESETS) as (keyof typeof PRESETS)[];

interface Outcome {
  shards: number;
  target: number;
  recall: number;
  reportedRecall: number | undefined;
  meanShards: number;
  cpuUsPerQuery: number;
}

function measure(run: Run, shards: number): Promise<Outcome[]> {
  return withLoadedServer(run, shards, async (client, server) => {
    const reported = (await client.describe()).recall;
    const load = new TimedLoad(run, client, server);
    const sides = QUALITIES.map((quality) => [quality, () => load.batched({ quality })] as const);
    console.error(`Timing ${run.options.rounds} rounds`);
    const timings = await alternate(Object.fromEntries(sides), run.options.rounds);
    const outcomes: Outcome[] = [];
    for (const quality of QUALITIES) {
      const { rows, meanShards } = await client.searchAll({ quality });
      outcomes.push({
        shards,
        target: PRESETS[quality],
        recall: run.recallOf(rows),
        reportedRecall: reported?.[quality],
        meanShards,
        cpuUsPerQuery: timings[quality]!.cpuUsPerQuery,
      });
    }
    return outcomes;
  });
}

/** Whether each preset keeps its recall on queries that calibration never saw, and what it costs. */
export async function recallSuite(run: Run): Promise<Report> {
  const outcomes = [...(await measure(run, 1)), ...(await measure(run, run.options.shards))];
  return {
    title: 'Recall targets: nearcast serve, SearchBatch over gRPC',
    table: [
      [
        'Shards',
        'Target',
        `Recall@${run.options.k}`,
        'GetCollection says',
        'Shards asked',
        'CPU a query, us',
      ],
      ...outcomes.map((outcome) => [
        String(outcome.shards),
        String(outcome.target),
        fixed(outcome.recall, 4),
        fixed(outcome.reportedRecall, 4),
        fixed(outcome.meanShards, 2),
        fixed(outcome.cpuUsPerQuery),
      ]),
    ],
    figures: outcomes,
  };
}
