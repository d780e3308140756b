import { fail } from 'node:assert';
import type { Point } from '@nearcast/engine';
import { SlotSet } from '@nearcast/placement';
import { ShardHead, SlotState, Tally } from '@nearcast/proto/internal';
import type { Command, StateMachine } from '@nearcast/raft';
import type { SimulatedDisk } from '@nearcast/raft/simulation';
import type { ShardMachine } from '../replica/shard-machine';
import type { Outcome } from '../rules/batch';
import { COPIES } from '../state/layout';
import { emptyTally } from '../state/tally';
import { COLLECTION } from './collection';
import { contentOf, type Image, imageOf, show } from './image';
import type { NaiveIndexes } from './naive-indexes';
import { slotOfKey } from './router';

/** What the replicas of one shard have applied so far. */
export class ShardHistory {
  /** The furthest state that any replica has reached. It holds every write that was acknowledged. */
  latest: Image = {
    logIndex: 0,
    readEpochs: [],
    owned: SlotSet.NONE,
    isInTransit: false,
    slotStep: '',
    records: new Map(),
    copies: new Map(),
  };
  onSlotStep: (() => void) | undefined;
  /** The head and the tally after each log index at which some replica ended a batch. */
  readonly summaries = new Map<number, string>();
}

/** A production ShardMachine, compared with its index and with the other replicas whenever it changes. */
export class WatchedShard implements StateMachine<Outcome> {
  constructor(
    readonly machine: ShardMachine,
    readonly indexes: NaiveIndexes,
    readonly disk: SimulatedDisk,
    private readonly history: ShardHistory,
  ) {}

  get appliedIndex(): number {
    return this.machine.appliedIndex;
  }

  async apply(commands: readonly Command[], throughIndex: number): Promise<Outcome[]> {
    const outcomes = await this.machine.apply(commands, throughIndex);
    this.check();
    return outcomes;
  }

  openSnapshot(): ReturnType<ShardMachine['openSnapshot']> {
    return this.machine.openSnapshot();
  }

  async installSnapshot(index: number, chunks: AsyncIterable<Uint8Array>): Promise<void> {
    await this.machine.installSnapshot(index, chunks);
    this.check();
  }

  check(): void {
    const { machine, history, appliedIndex } = this;
    const place = `shard ${machine.shard} at entry ${appliedIndex}`;
    const { head, slots, tallies } = machine.view;
    const summary = Buffer.concat([
      ShardHead.encode(head),
      SlotState.encode(slots.state),
      Tally.encode(tallies.get(COLLECTION) ?? emptyTally()),
    ]).toString('latin1');
    if ((history.summaries.get(appliedIndex) ?? summary) !== summary) fail(`Replicas differ: ${place}`);
    history.summaries.set(appliedIndex, summary);

    const image = imageOf(machine, this.disk);
    if (appliedIndex > history.latest.logIndex) {
      if (history.latest.logIndex > 0 && image.slotStep !== history.latest.slotStep) history.onSlotStep?.();
      history.latest = image;
    }
    const stray = [...image.records.keys()].find((id) => !image.owned.has(slotOfKey(id)));
    if (stray !== undefined && !image.isInTransit) fail(`A record is astray: ${place} has ${stray}`);
    const indexed = this.indexes.loaded(COPIES);
    if (indexed === undefined) return;
    for (const id of new Set([...indexed.keys(), ...image.copies.keys()])) {
      const point: Point | undefined = indexed.get(id);
      const found: string = show(point && contentOf(point));
      const wanted: string = show(image.copies.get(id));
      if (found !== wanted)
        fail(`An index is wrong: ${place} has ${found} for ${id}, and its rows ${wanted}`);
    }
  }
}
