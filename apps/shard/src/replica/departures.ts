/** What the leader of a move's source does. All that matters is in the log, so the next leader carries on. */
import { SLOT_COUNT, SlotSet } from '@nearcast/placement';
import { type Call, Status, StatusError } from '@nearcast/platform';
import type {
  CopySlotsRequest,
  CopySlotsResponse,
  DepartureCommand,
  EndSlotMoveRequest,
  EndSlotMoveResponse,
  HandOff,
  HandOverSlotsRequest,
  HandOverSlotsResponse,
} from '@nearcast/proto/internal';
import type { Outcome } from '../rules/batch';
import { weightOfListed } from '../rules/shed';
import { movingRows, setOf } from '../state/slots';
import { FIRST_CURSOR, Inventory } from './inventory';
import type { Replica } from './replica';
import type { ShardMachine } from './shard-machine';

/** Writes are held no longer than this for one hand-off. Its entry is refused if one has slipped in. */
const LONGEST_HOLD_MS = 1000;
const HAND_OFF_ATTEMPTS = 5;
/** With this many rows waiting for the target, writes wait for it too, or the move is given up. */
const CROWDED_ROWS = 20_000;

export async function copySlots(
  replica: Replica,
  { transfer, pageBytes }: CopySlotsRequest,
  call: Call,
): Promise<CopySlotsResponse> {
  const { machine } = replica;
  const { move } = transfer;
  await leadUpToDate(replica);
  if (move > machine.view.slots.state.lastMove) {
    const outcome = await log(replica, { move, step: { case: 'begin', value: transfer } }, call);
    if (outcome.case === 'again') throw new StatusError(Status.UNAVAILABLE, 'it is not ready to move slots');
  }
  const isCopying = (): boolean => {
    const { departure } = machine.view.slots;
    return departure?.move === move && !departure.isCopied;
  };
  const cursor = (): typeof FIRST_CURSOR =>
    machine.inventory?.move === move ? machine.inventory.cursor : FIRST_CURSOR;
  let bytes = 0;
  if (isCopying()) {
    // A target that is down must not be sent one page after another.
    await drain(replica, transfer.shard, call);
    const page = await machine.consistently(() => new Inventory(machine, cursor(), pageBytes).page());
    await log(replica, { move, step: { case: 'enlist', value: page } }, call);
    await drain(replica, transfer.shard, call);
    ({ bytes } = page);
  }
  let totalPoints = 0;
  for (const { records, tenantRecords } of machine.view.tallies.values())
    totalPoints += records.points + tenantRecords;
  return {
    more: isCopying(),
    bytes,
    passedPoints: Math.min(cursor().passedPoints, totalPoints),
    totalPoints,
  };
}

export async function handOverSlots(
  replica: Replica,
  { move, stepBytes }: HandOverSlotsRequest,
  call: Call,
): Promise<HandOverSlotsResponse> {
  const { machine } = replica;
  const isOpen = (): boolean => machine.view.slots.departure?.move === move;
  await leadUpToDate(replica);
  await finishHandOff(replica, call);
  if (isOpen()) {
    // So that the hold has only the last moment's writes to wait for, and is not taken while a shard is down.
    await replica.delivered(machine.outbox.allMarks(), call);
    const slots = await machine.consistently(() => nextSlots(machine, stepBytes));
    const release = replica.holds.takeSlots(slots);
    void replica.pause(LONGEST_HOLD_MS).then(release);
    try {
      await handOff(replica, move, { slots, stepBytes }, call);
    } finally {
      release();
    }
    await finishHandOff(replica, call);
  }
  return { slotsLeft: isOpen() ? machine.view.slots.leaving.size : 0 };
}

export async function endSlotMove(
  replica: Replica,
  { move }: EndSlotMoveRequest,
  call: Call,
): Promise<EndSlotMoveResponse> {
  await end(replica, move, call);
  await finishHandOff(replica, call);
  const transfer = replica.machine.view.slots.state.transfers.find((candidate) => candidate.move === move);
  return { moved: setOf(transfer?.slots) };
}

/** A leader's chore, which needs no coordinator. */
export async function tendDeparture(replica: Replica, call: Call): Promise<void> {
  await finishShedding(replica, call);
  await makeRoom(replica, call);
}

/** Keeps a move from filling the outbox. If its target cannot be reached, the move ends, so that writes go on. */
export async function makeRoom(replica: Replica, call: Call): Promise<void> {
  const { view, outbox } = replica.machine;
  const { departure } = view.slots;
  if (departure === undefined || outbox.rowsFor(departure.to) < CROWDED_ROWS) return;
  await drain(replica, departure.to, call).catch(() => end(replica, departure.move, call));
}

async function handOff(
  replica: Replica,
  move: number,
  wanted: Omit<HandOff, 'deliveredSequence'>,
  call: Call,
): Promise<void> {
  const { machine } = replica;
  for (let attempt = 0; attempt < HAND_OFF_ATTEMPTS; attempt++) {
    const deliveredSequence = machine.view.head.lastSequence;
    await replica.delivered(machine.outbox.allMarks(), call);
    const step = { case: 'handOff', value: { ...wanted, deliveredSequence } } as const;
    if ((await log(replica, { move, step }, call)).case !== 'again') return;
  }
}

/** The lowest slots that are leaving: as many as one entry can remove, and at least one. */
async function nextSlots({ view, state }: ShardMachine, stepBytes: number): Promise<SlotSet> {
  const { leaving, departure } = view.slots;
  const weights = new Map<number, number>();
  let end = SLOT_COUNT;
  for (const collection of departure?.collections ?? []) {
    const keys = view.layout.contents(collection, departure!.part);
    let room = stepBytes;
    for await (const page of movingRows(
      state.store,
      keys,
      leaving.intersect(new SlotSet([0, end])),
      stepBytes,
    )) {
      for (const row of page) {
        weights.set(row.slot, (weights.get(row.slot) ?? 0) + weightOfListed(row));
        room -= weightOfListed(row);
      }
      if (room < 0) break;
    }
    room = stepBytes;
    const overflow = [...weights].sort(([a], [b]) => a - b).find(([, weight]) => (room -= weight) < 0);
    end = Math.min(end, Math.max(overflow?.[0] ?? end, leaving.bounds[0]! + 1));
  }
  return leaving.intersect(new SlotSet([0, end]));
}

async function finishShedding(replica: Replica, call: Call): Promise<void> {
  for (let { slots } = replica.machine.view; slots.isShedding; { slots } = replica.machine.view)
    await log(replica, { move: slots.departure!.move, step: { case: 'shed', value: true } }, call);
}

/** Resolves once the target owns all that has been handed over. */
async function finishHandOff(replica: Replica, call: Call): Promise<void> {
  const { machine } = replica;
  await finishShedding(replica, call);
  const { lastActivation } = machine.view.slots.state;
  await replica.delivered(machine.outbox.marksAt(lastActivation), call);
}

async function end(replica: Replica, move: number, call: Call): Promise<void> {
  while ((await log(replica, { move, step: { case: 'end', value: true } }, call)).case !== 'done');
}

function drain(replica: Replica, target: number, call: Call): Promise<void> {
  return replica.delivered(
    replica.machine.outbox.allMarks().filter(({ shard }) => shard === target),
    call,
  );
}

async function leadUpToDate({ consensus }: Replica): Promise<void> {
  consensus.expectLeader();
  await consensus.read();
}

function log(replica: Replica, command: DepartureCommand, call: Call): Promise<Outcome> {
  return replica.propose({ case: 'departure', value: command }, call);
}
