import { findShard, holdersOf, hostedShards } from '@nearcast/platform';
import type { NodeRecord, Topology } from '@nearcast/proto/internal';

/** Writes must go on while the coordinators are down, so their word does not last. */
const TRUSTED_MS = 10_000;

/**
 * The other nodes whose disks are nearly full. A follower cannot refuse its leader's entries, nor a shard the copies
 * of another, so it is the leader that takes a client's write which must spare them.
 */
export class ReadOnlyNodes {
  private ids: readonly string[] = [];
  private heardAtMs = 0;

  hear(ids: readonly string[]): void {
    this.ids = ids;
    this.heardAtMs = performance.now();
  }

  /** One that a write would reach. A spread point's copy may go to any shard. A node that is being drained does not count. */
  reachedBy(topology: Topology, shard: number, isSpread: boolean): NodeRecord | undefined {
    if (this.ids.length === 0 || performance.now() - this.heardAtMs > TRUSTED_MS) return undefined;
    const shards = isSpread ? hostedShards(topology) : [findShard(topology, shard)];
    return topology.nodes.find(
      ({ id, draining }) =>
        !draining &&
        this.ids.includes(id) &&
        shards.some((record) => record && holdersOf(record).includes(id)),
    );
  }
}
