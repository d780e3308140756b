import { SlotSet } from '@nearcast/placement';
import type { Topology } from '@nearcast/proto/internal';

/** What a shard that has never been told its slots owns. No move has touched it, so the topology is right. */
export function firstSlotsOf({ slotOwners }: Topology, shard: number): SlotSet {
  return SlotSet.where((slot) => slotOwners[slot] === shard);
}
