import { fail } from 'node:assert';
import { NO_BYTES } from '@nearcast/proto';
import type { Query } from '@nearcast/proto/internal';
import { search } from '../replica/searches';
import { write } from '../replica/writes';
import type { Cluster } from './cluster';
import { targetOf } from './collection';
import { keyFor, Router } from './router';

/** To a naive index every point is a hit. */
export const ANY_QUERY: Query = {
  vector: Float32Array.of(1),
  k: 100,
  exact: true,
  ef: 0,
  targetRecall: 0,
  withPayload: true,
  withVector: true,
  withPlan: false,
};

/** Writes spread points that live for a second, each once. Their records and copies must all go. */
export class Mortals {
  count = 0;
  private readonly router: Router;

  constructor(private readonly cluster: Cluster) {
    this.router = new Router(cluster);
  }

  static owns(id: string): boolean {
    return id.startsWith('mortal');
  }

  async run(isActive: () => boolean): Promise<void> {
    const { random, timeline, electionMs } = this.cluster.world;
    while (isActive()) {
      await this.create();
      await timeline.sleep(random.between(electionMs, 4 * electionMs));
    }
  }

  /** While no cell moves: a second after its write is answered, no replica of any shard finds a point. */
  async checkSearches(epoch: number): Promise<void> {
    const { cluster } = this;
    const elections = (): number => cluster.shards.reduce((sum, shard) => sum + cluster.elections(shard), 0);
    const before = elections();
    const id = await this.create();
    await cluster.world.timeline.sleep(cluster.clocks.virtualMs(1001));
    const searches = cluster.shards.map(async (shard) => {
      const request = { target: targetOf(shard), epoch, queries: [ANY_QUERY] };
      const { results } = await cluster.insist(
        shard,
        (replica, call) => search(replica, request, call),
        'any',
      );
      const isFound = results[0]!.hits.some((hit) => hit.id === id);
      if (isFound && elections() === before) fail(`The copy of ${id} on shard ${shard} has not expired`);
    });
    await Promise.all(searches);
  }

  private async create(): Promise<string> {
    const { cluster } = this;
    const { random } = cluster.world;
    const id = keyFor(`mortal ${++this.count}`);
    const points = [
      { id, vector: Float32Array.of(random.integer(1, 1000)), position: 0, sparse: [], ttlSeconds: 1 },
    ];
    const operation = { case: 'upsert', value: { points } } as const;
    await this.router.atHome(id, (shard) => {
      const request = { target: targetOf(shard), requestId: id, fingerprint: NO_BYTES, operation };
      return (replica, call) => write(replica, cluster.cells, request, call);
    });
    return id;
  }
}
