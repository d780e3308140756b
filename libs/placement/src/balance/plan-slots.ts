import { evenOut } from './even-out';
import {
  type EveningPlan,
  type SlotInput,
  type SlotLayout,
  type SlotLoad,
  type SlotStep,
  START_TOLERANCE,
} from './model';
import { SlotDraft } from './slot-draft';
import { loadScale, SLOT_BASE_BYTES, sizeScale } from './slot-scale';

/** Whether planSlots might move anything, judged from the totals of shards, which are cheaper to come by. */
export function slotsNeedReview(
  { slotOwners, shards, evening = [] }: SlotLayout,
  loads: ReadonlyMap<number, SlotLoad>,
): boolean {
  const slotCounts = new Map<number, number>();
  for (const id of Array.from(slotOwners)) slotCounts.set(id, (slotCounts.get(id) ?? 0) + 1);
  if (evening.length > 0 || shards.some(({ id, retiring }) => retiring === true && slotCounts.has(id)))
    return true;

  const ids = shards.filter(({ retiring }) => retiring !== true).map(({ id }) => id);
  const bytes = ids.map((id) => (loads.get(id)?.bytes ?? 0) + SLOT_BASE_BYTES * (slotCounts.get(id) ?? 0));
  const queries = ids.map((id) => loads.get(id)?.queriesPerSecond ?? 0);
  return [sizeScale(bytes, ids.length, true), loadScale(queries, ids.length, true)].some(
    ({ weights, share }) => weights.some((weight) => Math.abs(weight - share) > START_TOLERANCE),
  );
}

/** Empties retiring shards, and evens size and load over the others. Size moves in runs, and load by the hottest slots. */
export function planSlots(input: SlotInput): EveningPlan<SlotStep, number> {
  if (input.shards.every(({ retiring }) => retiring === true)) {
    return { steps: [], obstacles: ['no shard is left to take the slots'], evening: [] };
  }
  const draft = new SlotDraft(input);
  for (const owner of draft.retiring) draft.empty(owner);
  const wereEvening = new Set(input.evening);
  const evening = evenOut(
    draft,
    draft.all.filter(({ id }) => wereEvening.has(id)),
  );

  const retiring = new Set(draft.retiring.map(({ id }) => id));
  const byPair = new Map<string, SlotStep>();
  draft.owners.forEach(({ id: to }, slot) => {
    const from = input.slotOwners[slot]!;
    if (from === to) return;
    const pair = `${from} ${to}`;
    const step = byPair.get(pair) ?? {
      from,
      to,
      slots: [],
      bytes: 0,
      reason: retiring.has(from) ? 'retire' : 'size',
    };
    byPair.set(pair, step);
    step.slots.push(slot);
    step.bytes += input.slotBytes[slot] ?? 0;
    if (step.reason === 'size' && draft.movedForLoad.has(slot)) step.reason = 'load';
  });
  const urgency = ({ reason }: SlotStep): number => ['load', 'retire', 'size'].indexOf(reason);
  const steps = [...byPair.values()].sort((a, b) => urgency(a) - urgency(b));
  return { steps, obstacles: [], evening: steps.length === 0 ? [] : evening.map(({ id }) => id) };
}
