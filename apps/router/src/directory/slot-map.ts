import { SlotSet } from '@nearcast/placement';
import type { SlotTransfer, Topology } from '@nearcast/proto/internal';

type Base = Pick<Topology, 'slotOwners' | 'lastSlotMove'>;

/**
 * Where the router takes each slot to be: as the topology has it, and as shards have said of later moves. It gives
 * every slot to exactly one shard, and never changes. What it learns only adds up, so answers may come in any order.
 */
export class SlotMap {
  readonly owners: readonly number[];
  private sets: Map<number, SlotSet> | undefined;

  /** @param transfers In order of move, and none that the base has. */
  constructor(
    private readonly base: Base,
    private readonly transfers: readonly SlotTransfer[] = [],
  ) {
    const owners = [...base.slotOwners];
    for (const { shard, slots } of transfers)
      for (const slot of new SlotSet(slots.bounds)) owners[slot] = shard;
    this.owners = owners;
  }

  slotsOf(shard: number): SlotSet {
    return (this.sets ??= setsByShard(this.owners)).get(shard) ?? SlotSet.NONE;
  }

  withBase(base: Base): SlotMap {
    return new SlotMap(
      base,
      this.transfers.filter(({ move }) => move > (base.lastSlotMove ?? 0)),
    );
  }

  /** The same map if they say nothing new. */
  withTransfers(heard: readonly SlotTransfer[]): SlotMap {
    const byMove = new Map(this.transfers.map((transfer) => [transfer.move, transfer]));
    let isNews = false;
    for (const transfer of heard) {
      const known = new SlotSet(byMove.get(transfer.move)?.slots.bounds ?? []);
      const slots = known.union(new SlotSet(transfer.slots.bounds));
      if (transfer.move <= (this.base.lastSlotMove ?? 0) || slots.size === known.size) continue;
      byMove.set(transfer.move, { ...transfer, slots });
      isNews = true;
    }
    return isNews
      ? new SlotMap(
          this.base,
          [...byMove.values()].sort((a, b) => a.move - b.move),
        )
      : this;
  }
}

function setsByShard(owners: readonly number[]): Map<number, SlotSet> {
  const bounds = new Map(owners.map((shard): [number, number[]] => [shard, []]));
  for (let slot = 0; slot <= owners.length; slot++) {
    if (owners[slot] === owners[slot - 1]) continue;
    for (const shard of [owners[slot - 1], owners[slot]])
      if (shard !== undefined) bounds.get(shard)!.push(slot);
  }
  return new Map(Array.from(bounds, ([shard, runs]) => [shard, new SlotSet(runs)]));
}
