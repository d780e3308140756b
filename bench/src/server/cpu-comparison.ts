import type { SearchRequest } from '@nearcast/proto';
import { apart, treeOf } from '../measure/cores';
import { alternate } from '../measure/statistics';
import { fixed, type Report } from '../report';
import type { Run } from '../run';
import { target } from '../targets';
import { type Production, TRAFFIC_HEADER, trafficCells } from './production-server';
import { SEARCHES_IN_FLIGHT } from './timed-load';

export interface Searching {
  label: string;
  on: Production;
  settings: Partial<SearchRequest>;
}

/** The CPU that all of a server's processes spend on a query, for one way to search against another. */
export async function compareCpu(
  run: Run,
  title: string,
  subject: Searching,
  baseline: Searching,
  bound: number,
): Promise<Report> {
  const describe = async ({ on, settings }: Searching): Promise<{ recall: number; meanShards: number }> => {
    const { rows, meanShards } = await on.client.searchAll(settings);
    return { recall: run.recallOf(rows), meanShards };
  };
  const answers = [await describe(subject), await describe(baseline)] as const;
  for (const { load } of new Set([subject.on, baseline.on])) await load.warmUp();
  const sides = {
    subjectBatched: subject.on.load.batched(subject.settings),
    baselineBatched: baseline.on.load.batched(baseline.settings),
    subjectUnary: subject.on.load.unary(subject.settings, SEARCHES_IN_FLIGHT),
    baselineUnary: baseline.on.load.unary(baseline.settings, SEARCHES_IN_FLIGHT),
  };
  const servers = (): number[] =>
    [...new Set([subject.on.server.pid, baseline.on.server.pid])].flatMap(treeOf);
  console.error(`Timing ${run.options.rounds} rounds`);
  const timings = await apart(servers, [], () => alternate(sides, run.options.rounds));
  const ours = {
    label: subject.label,
    ...subject.settings,
    ...answers[0],
    batched: timings.subjectBatched,
    unary: timings.subjectUnary,
  };
  const theirs = {
    label: baseline.label,
    ...baseline.settings,
    ...answers[1],
    batched: timings.baselineBatched,
    unary: timings.baselineUnary,
  };
  const calls = [
    ['batched', 'SearchBatch'],
    ['unary', 'Search'],
  ] as const;
  return {
    title,
    table: [
      ['', `Recall@${run.options.k}`, 'Shards asked', ...TRAFFIC_HEADER],
      ...calls.flatMap(([call, name]) =>
        [ours, theirs].map((side) => [
          `${name}: ${side.label}`,
          fixed(side.recall, 4),
          fixed(side.meanShards, 2),
          ...trafficCells(side[call]),
        ]),
      ),
    ],
    figures: { subject: ours, baseline: theirs },
    targets: calls.map(([call, name]) =>
      target(
        `CPU a query in ${name}: ${ours.label} against ${theirs.label}`,
        ours[call].cpuUsPerQuery / theirs[call].cpuUsPerQuery,
        'at most',
        bound,
      ),
    ),
  };
}
