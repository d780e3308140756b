import { SlotSet } from '@nearcast/placement';
import { Call, Changes, Lock, Status, StatusError } from '@nearcast/platform';
import type { Term } from '../leader/term';
import { SlotMover } from './slot-mover';

const CATALOG_REVISION = 5;

/** One round of a mover that is handing slots from shard 0 to shard 1. Resolves with the hand-offs that it ordered. */
async function handOffsWith(targetRevision: () => number): Promise<{ handOffs: number; error: string }> {
  let handOffs = 0;
  let round!: () => Promise<void>;
  const apis = [
    { handOverSlots: () => Promise.resolve({ slotsLeft: 2 - ++handOffs }) },
    { configure: () => Promise.resolve({ revision: targetRevision() }) },
  ];
  const transfer = { move: 7, shard: 1, slots: new SlotSet([0, 2]) };
  const term = {
    state: {
      slotMove: { from: 0, transfer, step: 'handing_over' },
      catalogRevision: CATALOG_REVISION,
      collections: new Map(),
      keys: new Map(),
      topology: { slotOwners: [] },
    },
    machine: { changes: new Changes() },
    options: { deadNodeAfterMs: Infinity },
    lifetime: new Call(),
    cut: new Lock(),
    address: (shard: number) => ({ clusterId: 'c', shard }),
    keep: (_name: string, _pauseMs: number, work: typeof round) => (round = work),
    ask: ({ shard }: { shard: number }, action: (api: unknown, call: Call) => unknown) =>
      action(apis[shard], new Call()),
  };
  const mover = new SlotMover(term as unknown as Term);
  await round().catch(() => undefined);
  return { handOffs, error: mover.jobs()[0]!.error };
}

it('hands slots only to a target that can take them at once', async () => {
  const down = () => {
    throw new StatusError(Status.UNAVAILABLE, 'shard 1 is unavailable');
  };
  expect(await handOffsWith(down)).toEqual({ handOffs: 0, error: 'shard 1 is unavailable' });
  expect(await handOffsWith(() => CATALOG_REVISION - 1)).toEqual({
    handOffs: 0,
    error: 'shard 1 has not yet heard of the latest collections',
  });
  expect(await handOffsWith(() => CATALOG_REVISION)).toEqual({ handOffs: 1, error: '' });
});
