/** Runs the planners on a made-up cluster, planning again after each wave of moves as the coordinator does. */
import {
  evenSlotMap,
  type PlannedNode,
  planReplicas,
  planSlots,
  seededRandom,
  SLOT_COUNT,
} from '@nearcast/placement';
import { type Holding, judge, type Verdict } from './least-copy';

const NODES = 200;
const SHARDS = 1000;
const REPLICAS = 3;
const ZONES = 4;
const MEDIAN_SHARD_BYTES = 4 * 2 ** 30;
const MOST_WAVES = 1000;

export interface Outcome extends Verdict {
  steps: number;
  plans: number;
  /** Of the first plan, which is the longest, and of all. */
  firstPlanMs: number;
  planningMs: number;
}

/** Log-normal: `spread` is the standard deviation of the logarithm. */
function sizesOf(count: number, median: number, spread: number, seed: number): number[] {
  const random = seededRandom(seed);
  return Array.from({ length: count }, () => {
    const normal = Math.sqrt(-2 * Math.log(1 - random())) * Math.cos(2 * Math.PI * random());
    return Math.round(median * Math.exp(spread * normal));
  });
}

const nodeAt = (index: number): PlannedNode => ({
  id: `node-${index}`,
  zone: `zone-${index % ZONES}`,
  health: 'up',
  draining: false,
});

interface Scenario {
  spread: number;
  change: (nodes: PlannedNode[]) => PlannedNode[];
}

const grown =
  (count: number) =>
  (nodes: PlannedNode[]): PlannedNode[] => [
    ...nodes,
    ...Array.from({ length: count }, (_, nth) => nodeAt(nodes.length + nth)),
  ];
const drained =
  (count: number) =>
  (nodes: PlannedNode[]): PlannedNode[] =>
    nodes.map((node, index) => ({ ...node, draining: index < count }));

export const SCENARIOS = {
  'Add 1 node': { spread: 0.05, change: grown(1) },
  'Add 40 nodes': { spread: 0.05, change: grown(40) },
  'Drain 20 nodes': { spread: 0.05, change: drained(20) },
  'Lose a zone of 50 nodes': {
    spread: 0.05,
    change: (nodes) => nodes.map((node) => (node.zone === 'zone-0' ? { ...node, health: 'dead' } : node)),
  },
  'Sizes differ 3-fold': { spread: 0.33, change: (nodes) => nodes },
  'Sizes differ 5-fold': { spread: 0.5, change: (nodes) => nodes },
  'Sizes differ 14-fold': { spread: 0.8, change: (nodes) => nodes },
  'Those, and add 40 and drain 20': { spread: 0.8, change: (nodes) => drained(20)(grown(40)(nodes)) },
} satisfies Record<string, Scenario>;

/** Times a planner's calls. */
class Stopwatch {
  private readonly lapsMs: number[] = [];

  time<Plan>(plan: () => Plan): Plan {
    if (this.lapsMs.length === MOST_WAVES) throw new Error(`no end after ${MOST_WAVES} plans`);
    const startMs = performance.now();
    const result = plan();
    this.lapsMs.push(performance.now() - startMs);
    return result;
  }

  figures(): Pick<Outcome, 'plans' | 'firstPlanMs' | 'planningMs'> {
    const { lapsMs } = this;
    return {
      plans: lapsMs.length,
      firstPlanMs: lapsMs[0]!,
      planningMs: lapsMs.reduce((sum, ms) => sum + ms, 0),
    };
  }
}

/** Starts from replicas dealt round robin. In one wave a shard takes one step, and a node receives `copiesPerNode`. */
export function simulateReplicas({ spread, change }: Scenario, seed: number, copiesPerNode: number): Outcome {
  const nodes = change(Array.from({ length: NODES }, (_, index) => nodeAt(index)));
  const shards = sizesOf(SHARDS, MEDIAN_SHARD_BYTES, spread, seed).map((bytes, id) => ({
    id,
    bytes,
    replicas: Array.from({ length: REPLICAS }, (_, nth) => nodes[(id + nth) % NODES]!.id),
  }));
  const holdings = (): Holding[] =>
    nodes.map(({ id, health, draining }) => ({
      pieces: shards.filter(({ replicas }) => replicas.includes(id)).map(({ bytes }) => bytes),
      stays: health === 'up' && !draining,
    }));

  const before = holdings();
  const stopwatch = new Stopwatch();
  let [copiedBytes, steps] = [0, 0];
  for (let evening: string[] = []; ;) {
    const input = { nodes, shards, replicaCount: REPLICAS, evening };
    const plan = stopwatch.time(() => planReplicas(input));
    if (plan.steps.length === 0) break;
    evening = plan.evening;
    const seen = new Set<number>();
    const received = new Map<string, number>();
    for (const step of plan.steps) {
      if (seen.has(step.shard)) continue;
      seen.add(step.shard);
      const shard = shards[step.shard]!;
      const target = step.replicas.find((id) => !shard.replicas.includes(id));
      if (target !== undefined) {
        received.set(target, (received.get(target) ?? 0) + 1);
        if (received.get(target)! > copiesPerNode) continue;
        copiedBytes += shard.bytes;
        steps++;
      }
      shard.replicas = step.replicas;
    }
  }
  const after = holdings();
  if (after.some(({ stays, pieces }) => !stays && pieces.length > 0))
    throw new Error('a node that must go still has replicas');
  return { ...judge(before, after, copiedBytes), steps, ...stopwatch.figures() };
}

/** Changes the number of shards, whose slots differ a little in size. */
export function simulateSlots(fromShards: number, toShards: number, seed: number): Outcome {
  const ids = Array.from({ length: Math.max(fromShards, toShards) }, (_, id) => id);
  const shards = ids.map((id) => ({ id, retiring: id >= toShards }));
  const slotOwners = evenSlotMap(ids.slice(0, fromShards));
  const slotBytes = sizesOf(SLOT_COUNT, (MEDIAN_SHARD_BYTES * SHARDS) / SLOT_COUNT, 0.05, seed);
  const holdings = (): Holding[] => {
    const held = shards.map(({ retiring }): Holding => ({ pieces: [], stays: !retiring }));
    slotOwners.forEach((id, slot) => held[id]!.pieces.push(slotBytes[slot]!));
    return held;
  };

  const before = holdings();
  const stopwatch = new Stopwatch();
  let [copiedBytes, steps] = [0, 0];
  for (let evening: number[] = []; ;) {
    const input = { slotOwners, shards, slotBytes, slotQueriesPerSecond: [], evening };
    const plan = stopwatch.time(() => planSlots(input));
    if (plan.steps.length === 0) break;
    evening = plan.evening;
    steps += plan.steps.length;
    for (const { to, slots } of plan.steps) {
      for (const slot of slots) {
        slotOwners[slot] = to;
        copiedBytes += slotBytes[slot]!;
      }
    }
  }
  return { ...judge(before, holdings(), copiedBytes), steps, ...stopwatch.figures() };
}
