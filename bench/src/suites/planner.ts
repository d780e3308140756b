import { median } from '../measure/statistics';
import { type Outcome, SCENARIOS, simulateReplicas, simulateSlots } from '../planner/simulation';
import { fixed, type Report } from '../report';
import type { Run } from '../run';

/** As many as the coordinator lets one node receive at once. */
const COPIES_PER_NODE = 2;

/** How long planning takes on a large cluster, and how much it copies. Each round draws other sizes. */
export function plannerSuite({ options }: Run): Promise<Report> {
  const cases: [string, (seed: number) => Outcome][] = [
    ...Object.entries(SCENARIOS).map(([name, scenario]): [string, (seed: number) => Outcome] => [
      name,
      (seed) => simulateReplicas(scenario, seed, COPIES_PER_NODE),
    ]),
    ['Slots: 800 shards become 1,000', (seed) => simulateSlots(800, 1000, seed)],
    ['Slots: 1,000 shards become 800', (seed) => simulateSlots(1000, 800, seed)],
  ];
  const figures = cases.map(([name, simulate]) => {
    console.error(name);
    return { name, outcomes: Array.from({ length: options.rounds }, (_, round) => simulate(round + 1)) };
  });
  const rows = figures.map(({ name, outcomes }) => {
    const all = (figure: keyof Outcome): number[] => outcomes.map((outcome) => outcome[figure]);
    return [
      name,
      fixed(median(all('steps'))),
      fixed(median(all('copiedBytes')) / 2 ** 30),
      `${fixed(median(all('ratio')), 2)} / ${fixed(Math.max(...all('ratio')), 2)}`,
      `${fixed(Math.min(...all('emptiest')), 2)} to ${fixed(Math.max(...all('fullest')), 2)}`,
      fixed(median(all('firstPlanMs'))),
      fixed(median(all('planningMs'))),
    ];
  });
  const header = [
    '',
    'Moves',
    'Copied, GiB',
    'Against the least: median / worst',
    'End / mean',
    'One plan, ms',
    'All plans, ms',
  ];
  return Promise.resolve({
    title: 'Planner: 200 nodes in 4 zones, 1,000 shards, 3 replicas each',
    table: [header, ...rows],
    figures,
  });
}
