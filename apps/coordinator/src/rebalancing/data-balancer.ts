import {
  type EveningPlan,
  type Plan,
  planSlots,
  planSplits,
  SLOT_COUNT,
  slotsNeedReview,
  type SlotStep,
  type SplitStep,
} from '@nearcast/placement';
import { hostedShards, messageOf } from '@nearcast/platform';
import type { Topology } from '@nearcast/proto/internal';
import type { CellKeeper } from '../cells/cell-keeper';
import type { Liveness } from '../leader/liveness';
import { isPurging } from '../leader/purger';
import type { Term } from '../leader/term';
import { measureShards, measureSlots } from '../slots/load';
import type { SlotMover } from '../slots/slot-mover';
import { activeShards, isDataMoving, mostShards } from '../state/shape-rules';

const PAUSE_MS = 100;
/** Between looks while a reshape waits, and after one that failed or missed a shard. */
const RETRY_MS = 500;

type Loads = Awaited<ReturnType<typeof measureShards>>;

export interface DataPlan {
  slots: SlotStep[];
  evening: number[];
  splits: SplitStep[];
  obstacles: string[];
  /** There may be more to do, once there are figures to go by. */
  isPending: boolean;
}

/** Changes whenever an earlier look at the data no longer holds. */
function layoutOf({ state }: Term): string {
  const { shards, unlistedShards, wantedShards, paused } = state.topology;
  const ids = shards.map(({ id, retiring }) => (retiring ? `-${id}` : id));
  return [ids.join(), unlistedShards.length, wantedShards, paused, isDataMoving(state)].join(' ');
}

/** Measures the shards once a window, moves slots between them, and asks for more shards when some outgrow the limits. */
export class DataBalancer {
  loads: Loads = new Map();
  /** Replaced by each measurement. A shard that did not answer keeps its last size. */
  bytes: ReadonlyMap<number, number> = new Map();
  obstacles: string[] = [];
  private look = { layout: '', isQuiet: false, nextAtMs: 0 };
  /** From the start of a look, whose figures are new, until it has ended. */
  private isLooking = false;
  private evening: number[] = [];
  /** Query rates that were counted before data moved say nothing of where it is now. */
  private readonly movedAtMs = { slots: -Infinity, any: -Infinity };

  constructor(
    private readonly term: Term,
    private readonly liveness: Liveness,
    private readonly slots: SlotMover,
    private readonly cells: CellKeeper,
  ) {
    term.keep('balancing data', PAUSE_MS, () => this.review());
  }

  /** Whether the last look still holds, and found no slots or cells to move. */
  get isQuiet(): boolean {
    return this.wasQuiet && this.cells.isSettled;
  }

  /** Whether no reshape is still changing the shards, so that leaders are worth dealing out. */
  get areShardsSteady(): boolean {
    return this.loads.size > 0 && (this.isQuiet || !this.term.state.topology.reshaping);
  }

  /** Whether every shard's size is known, and no move of data is changing it or is due to. */
  get areSizesSteady(): boolean {
    return this.areShardsSteady && this.wasQuiet && !this.isLooking;
  }

  /** Measures, and plans for the topology, which may have shards that do not exist yet. */
  async plan(topology: Topology): Promise<DataPlan> {
    const loads = await this.measure();
    const none = { slots: [], evening: this.evening, splits: [], obstacles: [], isPending: true };
    const silent = this.term.shardIds.filter((shard) => !loads.has(shard));
    if (silent.length > 0) return { ...none, obstacles: [`shard ${silent.join(', ')} cannot be measured`] };
    const planned = await this.planSlots(topology, loads);
    if (planned === undefined) return none;
    const { steps: slots, evening, obstacles } = planned;
    const maySplit = slots.length === 0 && !topology.reshaping && this.cells.isSettled;
    const splits = maySplit ? await this.planSplits(topology, loads) : { steps: [], obstacles: [] };
    return {
      slots,
      evening,
      splits: splits.steps,
      obstacles: [...obstacles, ...splits.obstacles],
      isPending: false,
    };
  }

  private get wasQuiet(): boolean {
    return this.look.isQuiet && this.look.layout === layoutOf(this.term);
  }

  private trustsRates(since: 'slots' | 'any'): boolean {
    return performance.now() - this.movedAtMs[since] >= this.term.options.rebalanceEveryMs;
  }

  private async review(): Promise<void> {
    const { term } = this;
    const layout = layoutOf(term);
    if (isDataMoving(term.state)) this.movedAtMs.any = performance.now();
    if (this.slots.isBusy) this.movedAtMs.slots = performance.now();
    if (term.shardIds.length === 0 || (layout === this.look.layout && performance.now() < this.look.nextAtMs))
      return;
    const { rebalanceEveryMs } = term.options;
    let isQuiet = false;
    let waitMs = Math.min(RETRY_MS, rebalanceEveryMs);
    this.isLooking = true;
    try {
      isQuiet = await this.act(layout);
      const { reshaping, paused } = term.state.topology;
      const isAwaited = (reshaping && !paused) || term.shardIds.some((shard) => !this.loads.has(shard));
      if (isQuiet || (!isAwaited && layoutOf(term) === layout)) waitMs = rebalanceEveryMs;
    } catch (error) {
      this.obstacles = [messageOf(error)];
      throw error;
    } finally {
      this.isLooking = false;
      this.look = { layout, isQuiet, nextAtMs: performance.now() + waitMs };
    }
  }

  /** Returns whether there was nothing to do. */
  private async act(layout: string): Promise<boolean> {
    const { term } = this;
    const { topology } = term.state;
    const isAligned = activeShards(topology).length === topology.wantedShards;
    if (isDataMoving(term.state) || !isAligned || topology.unlistedShards.some(({ retiring }) => !retiring)) {
      await this.measure();
      return false;
    }
    const { slots, evening, splits, obstacles, isPending } = await this.plan(topology);
    this.obstacles = obstacles;
    // Measuring can take a minute, and the plan is for the shape that was wanted before it.
    if (isPending || layoutOf(term) !== layout) return false;
    this.evening = evening;
    if (slots.length > 0) {
      this.look.isQuiet = false;
      await this.moveSlots(slots, layout);
      return false;
    }
    if (splits.length > 0) await this.split(topology, splits);
    return splits.length === 0;
  }

  private async measure(): Promise<Loads> {
    const loads = await measureShards(this.term);
    const { shardIds } = this.term;
    this.loads = loads;
    this.bytes = new Map(shardIds.map((id) => [id, loads.get(id)?.bytes ?? this.bytes.get(id) ?? 0]));
    return loads;
  }

  /** Undefined while it waits for rates: sizes may be uneven on purpose, to spare a hot shard. */
  private async planSlots(
    topology: Topology,
    loads: Loads,
  ): Promise<EveningPlan<SlotStep, number> | undefined> {
    const trustsRates = this.trustsRates('slots');
    const layout = {
      slotOwners: topology.slotOwners,
      shards: hostedShards(topology).filter((shard) => !shard.retiring || topology.shards.includes(shard)),
      evening: this.evening,
    };
    const byShard = layout.shards.map(({ id }) => {
      const { bytes = 0, queriesPerSecond = 0 } = loads.get(id)?.slots ?? {};
      return [id, { bytes, queriesPerSecond: trustsRates ? queriesPerSecond : 0 }] as const;
    });
    if (!slotsNeedReview(layout, new Map(byShard))) return { steps: [], obstacles: [], evening: [] };
    const isQueried = [...loads.values()].some(({ slots }) => slots.queriesPerSecond > 0);
    if (!trustsRates && isQueried && !topology.reshaping) return undefined;
    const { slotBytes, slotQueriesPerSecond } = await measureSlots(this.term);
    const rates = trustsRates ? slotQueriesPerSecond : new Float64Array(SLOT_COUNT);
    return planSlots({ ...layout, slotBytes, slotQueriesPerSecond: rates });
  }

  private async planSplits(topology: Topology, loads: Loads): Promise<Plan<SplitStep>> {
    const { splitBytes, splitQueriesPerSecond } = this.term.options;
    const shards = [...loads].map(([id, { bytes, queriesPerSecond }]) => ({
      id,
      bytes,
      queriesPerSecond: this.trustsRates('any') ? queriesPerSecond : 0,
      largestSlot: { bytes: 0, queriesPerSecond: 0 },
    }));
    const nodeCount = topology.nodes.filter(
      ({ id, draining }) => !draining && this.liveness.isAlive(id),
    ).length;
    const input = { shards, nodeCount, splitBytes, splitQueriesPerSecond };
    // Figures by slot cost a pass over the tenants, and can only make the splits fewer.
    const atMost = planSplits(input);
    if (atMost.steps.length === 0) return atMost;
    const { slotBytes, slotQueriesPerSecond } = await measureSlots(this.term);
    const largestOf = new Map(shards.map(({ id, largestSlot }) => [id, largestSlot]));
    for (const [slot, owner] of topology.slotOwners.entries()) {
      const largest = largestOf.get(owner)!;
      largest.bytes = Math.max(largest.bytes, slotBytes[slot]!);
      largest.queriesPerSecond = Math.max(largest.queriesPerSecond, slotQueriesPerSecond[slot]!);
    }
    const plan = planSplits(input);
    const room = mostShards(topology) - topology.wantedShards;
    if (plan.steps.length <= room) return plan;
    const obstacle = `shards should split, but the cluster can have only ${mostShards(topology)}`;
    return { steps: plan.steps.slice(0, room), obstacles: [...plan.obstacles, obstacle] };
  }

  /** One after another, for as long as the plan holds. A move that is logged finishes without this loop. */
  private async moveSlots(steps: readonly SlotStep[], layout: string): Promise<void> {
    const { term } = this;
    for (const { from, to, slots, reason } of steps) {
      if (term.state.topology.paused || isPurging(term.state, this.liveness) || layoutOf(term) !== layout)
        return;
      if (!(await this.slots.start({ from, to, slots }))) return;
      term.logger.info({ from, to, slots: slots.length, reason }, 'rebalancing slots');
      await term.machine.changes.until(() => term.state.slotMove === undefined, term.lifetime);
      this.movedAtMs.slots = this.movedAtMs.any = performance.now();
      if (slots.some((slot) => term.state.topology.slotOwners[slot] !== to)) return;
    }
  }

  private async split({ paused, wantedShards }: Topology, steps: readonly SplitStep[]): Promise<void> {
    if (paused) return;
    this.term.logger.info({ splits: steps }, 'splitting shards');
    const value = { fromCount: wantedShards, toCount: wantedShards + steps.length };
    await this.term.propose({ case: 'splitShards', value });
  }
}
