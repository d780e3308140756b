/** Sizes and query rates for the planner. Reads take turns on a shard's replicas, so all of them are asked. */
import { SLOT_COUNT, type SlotLoad } from '@nearcast/placement';
import { Status, StatusError } from '@nearcast/platform';
import { type GetSlotLoadResponse, type ShardRecord, SlotService } from '@nearcast/proto/internal';
import type { Term } from '../leader/term';

const TOTALS_TIMEOUT_MS = 2000;
/** For a pass over a shard's tenants. */
const SIZES_TIMEOUT_MS = 60_000;
/** So that rates by slot are of the window that the totals were. */
const KEEP_WINDOW_MS = 2 ** 32 - 1;

export interface ShardLoad {
  /** With copies and their searches, which `slots` leaves out. */
  bytes: number;
  queriesPerSecond: number;
  slots: SlotLoad;
}

/** A shard none of whose replicas answers is left out. */
export async function measureShards(term: Term): Promise<Map<number, ShardLoad>> {
  const windowMs = Math.floor(Math.min(term.options.rebalanceEveryMs / 2, KEEP_WINDOW_MS));
  const loads = new Map<number, ShardLoad>();
  await Promise.all(
    term.state.topology.shards.map(async (shard) => {
      const answers = await askReplicas(term, shard, { windowMs, queriesBySlot: false });
      if (answers.length === 0) return;
      const { recordBytes, copyBytes } = answers[0]!;
      const sum = (rate: 'queriesPerSecond' | 'keyedQueriesPerSecond'): number =>
        answers.reduce((total, answer) => total + answer[rate], 0);
      loads.set(shard.id, {
        bytes: recordBytes + copyBytes,
        queriesPerSecond: sum('queriesPerSecond'),
        slots: { bytes: recordBytes, queriesPerSecond: sum('keyedQueriesPerSecond') },
      });
    }),
  );
  return loads;
}

/** Rejects if a shard cannot be reached. */
export async function measureSlots(
  term: Term,
): Promise<{ slotBytes: Float64Array; slotQueriesPerSecond: Float64Array }> {
  const slotBytes = new Float64Array(SLOT_COUNT);
  const slotQueriesPerSecond = new Float64Array(SLOT_COUNT);
  const { shards } = term.state.topology;
  await term.onEveryShard(async (shard) => {
    const record = shards.find(({ id }) => id === shard)!;
    const answers = await askReplicas(term, record, { windowMs: KEEP_WINDOW_MS, queriesBySlot: true });
    if (answers.length === 0) throw new StatusError(Status.UNAVAILABLE, `shard ${shard} cannot be measured`);
    for (const { slot, value } of answers.flatMap((answer) => answer.slotQueriesPerSecond))
      slotQueriesPerSecond[slot]! += value;

    const request = {
      address: term.address(shard),
      windowMs: KEEP_WINDOW_MS,
      queriesBySlot: false,
      bytesBySlot: true,
    };
    const sizes = await term.ask(
      { service: SlotService, shard, to: 'leader', lane: 'bulk' },
      (api, lifetime) => lifetime.within(SIZES_TIMEOUT_MS, (call) => api.getSlotLoad(request, call)),
    );
    for (const { slot, value } of sizes.slotBytes) slotBytes[slot] = value;
  });
  return { slotBytes, slotQueriesPerSecond };
}

/** The answers that come, that of the preferred leader first. */
async function askReplicas(
  { runtime, lifetime, state }: Term,
  { id: shard, replicas }: ShardRecord,
  choice: { windowMs: number; queriesBySlot: boolean },
): Promise<GetSlotLoadResponse[]> {
  const { clusterId, nodes } = state.topology;
  const request = { address: { clusterId, shard }, bytesBySlot: false, ...choice };
  const answers = await Promise.allSettled(
    replicas.map((nodeId) => {
      const api = runtime.network.connect(
        SlotService,
        nodes.find(({ id }) => id === nodeId)!.address,
        'query',
      );
      return lifetime.within(TOTALS_TIMEOUT_MS, (call) => call.race(api.getSlotLoad(request, call)));
    }),
  );
  return answers.flatMap((answer) => (answer.status === 'fulfilled' ? [answer.value] : []));
}
