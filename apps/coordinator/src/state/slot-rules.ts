import { SlotSet } from '@nearcast/placement';
import { SlotMove, type SlotMoveCommand, type SlotRuns } from '@nearcast/proto/internal';
import { holdsSlots } from '../restores/restore-rules';
import type { ClusterState, Editor } from './cluster-state';

/** A pass over a home's records would miss those that change homes meanwhile, and a restore goes by the topology. */
function mayMoveSlots(state: ClusterState): boolean {
  const { slotMove, collections } = state;
  return (
    slotMove === undefined &&
    !holdsSlots(state) &&
    [...collections.values()].every(({ step }) => step === undefined)
  );
}

export function applySlotMove(editor: Editor, { move, kind }: SlotMoveCommand): void {
  const current = editor.state.slotMove;
  if (kind?.case === 'start') start(editor, kind.value);
  if (current?.transfer.move !== move) return;
  if (kind?.case === 'advance' && current.step !== 'rolling_back')
    setSlotMove(editor, { ...current, step: kind.value });
  if (kind?.case === 'finish') finish(editor, current, kind.value);
}

function start(editor: Editor, { from, transfer }: SlotMove): void {
  const { shards, slotOwners } = editor.state.topology;
  const slots = [...new SlotSet(transfer.slots.bounds)];
  const canTake = shards.some(({ id, retiring }) => id === transfer.shard && id !== from && !retiring);
  if (!mayMoveSlots(editor.state) || !canTake || slots.length === 0) return;
  if (slots.every((slot) => slotOwners[slot] === from))
    setSlotMove(editor, { from, transfer: { ...transfer, move: editor.revision }, step: 'copying' });
}

function finish(editor: Editor, { transfer }: SlotMove, { bounds }: SlotRuns): void {
  const moved = new SlotSet(bounds);
  const slotOwners = editor.state.topology.slotOwners.map((owner, slot) =>
    moved.has(slot) ? transfer.shard : owner,
  );
  if (!moved.isEmpty) editor.setTopology({ slotOwners, lastSlotMove: transfer.move });
  setSlotMove(editor, undefined);
}

function setSlotMove(editor: Editor, slotMove: SlotMove | undefined): void {
  const key = editor.rows.key('slot-move');
  if (slotMove === undefined) editor.transaction.delete(key);
  else editor.transaction.put(key, SlotMove.encode(slotMove));
  editor.state = { ...editor.state, slotMove };
}
