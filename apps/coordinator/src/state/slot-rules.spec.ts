import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { SlotSet } from '@nearcast/placement';
import { ReplicaState } from '@nearcast/platform';
import { CoordinatorCommand, type SlotMoveCommand } from '@nearcast/proto/internal';
import { Store } from '@nearcast/store';
import { layOutShards } from '../leader/roster';
import { CoordinatorMachine } from './coordinator-machine';

it('logs one slot move at a time, ignores late steps, and records only the slots that have moved', async () => {
  const folder = mkdtempSync(join(tmpdir(), 'coordinator-'));
  const store = await Store.open(folder, { format: { name: 'test', version: 1 } });
  const open = async () => CoordinatorMachine.open(await ReplicaState.open(store, 0), 'cluster');
  const machine = await open();
  const log = async (kind: CoordinatorCommand['kind']) => {
    const index = machine.appliedIndex + 1;
    await machine.apply([{ index, data: CoordinatorCommand.encode({ timeMs: 0, kind }) }], index);
    expect((await open()).state).toEqual(machine.state);
    return machine.state.slotMove;
  };
  const step = (move: number, kind: SlotMoveCommand['kind']) =>
    log({ case: 'slotMove', value: { move, kind } });
  const start = (from: number, shard: number, slots: number[]) =>
    step(0, {
      case: 'start',
      value: { from, transfer: { move: 0, shard, slots: SlotSet.of(slots) }, step: 'copying' },
    });
  await log({ case: 'foundShards', value: { shards: layOutShards(['a'], 2, 1), slotOwners: [0, 0, 1, 1] } });

  for (const [to, slots] of [
    [0, [0]],
    [9, [0]],
    [1, [1, 2]],
    [1, []],
  ] as [number, number[]][])
    expect(await start(0, to, slots)).toBeUndefined();
  const { move } = (await start(0, 1, [0, 1]))!.transfer;
  expect(await start(1, 0, [2])).toMatchObject({ from: 0, transfer: { move } });
  expect(await step(move - 1, { case: 'finish', value: SlotSet.NONE })).toMatchObject({ step: 'copying' });
  await step(move, { case: 'advance', value: 'rolling_back' });
  expect(await step(move, { case: 'advance', value: 'handing_over' })).toMatchObject({
    step: 'rolling_back',
  });
  expect(await step(move, { case: 'finish', value: SlotSet.of([0]) })).toBeUndefined();
  expect(machine.state.topology).toMatchObject({ slotOwners: [1, 0, 1, 1], lastSlotMove: move });
  await store.close();
  rmSync(folder, { recursive: true });
});
