import { fail } from 'node:assert';
import { SlotSet } from '@nearcast/placement';
import { copySlots, endSlotMove, handOverSlots } from '../replica/departures';
import type { Cluster } from './cluster';
import { targetOf } from './collection';
import { USED_SLOTS } from './router';

/** One row, a few, or all at once. */
const STEP_BYTES = [4096, 4096, 12_288, 1 << 20];

/** Plays the coordinator in slot moves, and crashes the source or the target just as it has taken a step. */
export class SlotMover {
  moves = 0;
  rollbacks = 0;
  ambushes = 0;
  private lastMove = 0;

  constructor(
    private readonly cluster: Cluster,
    isActive: () => boolean,
  ) {
    const { world, histories } = cluster;
    const { random, timeline, electionMs } = world;
    const ambushRate = random.pick([0, 0.1, 0.3]);
    for (const [shard, history] of histories.entries()) {
      history.onSlotStep = () => {
        if (!isActive() || !random.chance(ambushRate)) return;
        const victims = world
          .replicasOf(shard)
          .filter(({ core }) => core.leader !== undefined || random.chance(0.3));
        timeline.after(0, () => {
          for (const { nodeId } of isActive() ? victims : []) {
            this.ambushes++;
            world.node(nodeId).crash();
            timeline.after(random.pick([0, electionMs]), () => world.node(nodeId).start());
          }
        });
      };
    }
  }

  /** Finishes a move, or gives it up at any step. */
  async move(): Promise<void> {
    const { cluster } = this;
    const { random } = cluster.world;
    const from = cluster.homeOf(random.integer(0, USED_SLOTS - 1))!;
    const to = random.pick(cluster.shards.filter((shard) => shard !== from));
    const chosen = Array.from({ length: USED_SLOTS + 1 }, () => random.chance(0.8));
    const before = cluster.histories[from]!.latest.owned;
    const slots = before.intersect(SlotSet.where((slot) => chosen[Math.min(slot, USED_SLOTS)]!));
    const move = ++this.lastMove;
    const { address } = targetOf(from);
    const givesUp = (): boolean => random.chance(0.06);
    cluster.world.note(`move ${move} takes slots [${slots.bounds.join()}) from shard ${from} to ${to}`);
    cluster.slotEvents++;

    const copy = { address, transfer: { move, shard: to, slots }, pageBytes: random.pick([60, 1 << 20]) };
    let isWanted = true;
    for (let more = true; more && isWanted; isWanted = !givesUp())
      ({ more } = await cluster.insist(from, (replica, call) => copySlots(replica, copy, call)));
    const handOver = { address, move, stepBytes: random.pick(STEP_BYTES) };
    for (let slotsLeft = 1; slotsLeft > 0 && isWanted; isWanted = slotsLeft === 0 || !givesUp())
      ({ slotsLeft } = await cluster.insist(from, (replica, call) => handOverSlots(replica, handOver, call)));
    const ended = await cluster.insist(from, (replica, call) =>
      endSlotMove(replica, { address, move }, call),
    );

    const moved = new SlotSet(ended.moved.bounds);
    const [kept, gained] = [from, to].map((shard) => cluster.histories[shard]!.latest.owned) as [
      SlotSet,
      SlotSet,
    ];
    if (
      kept.digest !== before.minus(moved).digest ||
      !moved.minus(gained).isEmpty ||
      (isWanted && moved.size < slots.size)
    )
      fail(`Slots are lost: move ${move} reports [${moved.bounds.join()})`);
    cluster.slotEvents++;
    if (moved.size < slots.size) this.rollbacks++;
    else this.moves++;
  }
}
