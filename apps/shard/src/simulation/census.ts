import { fail } from 'node:assert';
import { StatusError } from '@nearcast/platform';
import { NO_BYTES } from '@nearcast/proto';
import { scroll } from '../replica/listings';
import { search } from '../replica/searches';
import type { Cluster, Serve } from './cluster';
import { ANY_QUERY } from './mortals';
import type { PointWatch } from './point-watch';
import { Router } from './router';

type Found = { id: string; version: number }[];

const WHOLE_PAGE = { after: '', afterKey: NO_BYTES, limit: 1000, withPayload: false, withVector: false };

/** Asks every shard for its records or its copies. A point that nobody writes meanwhile must be found as it is. */
export class Census {
  counts = 0;
  private readonly router: Router;

  constructor(
    private readonly cluster: Cluster,
    private readonly points: readonly PointWatch[],
  ) {
    this.router = new Router(cluster);
  }

  async run(isActive: () => boolean): Promise<void> {
    const { random, timeline, electionMs } = this.cluster.world;
    while (isActive()) {
      await timeline.sleep(random.between(0, electionMs / 2));
      await this.take(random.pick(['scroll', 'search'] as const));
    }
  }

  private async take(way: 'scroll' | 'search'): Promise<void> {
    const { cluster, router } = this;
    const resting = this.points
      .filter((point) => point.isAtRest)
      .map((point) => ({ point, writes: point.writes }));
    const epoch = cluster.histories[0]!.latest.readEpochs[0] ?? 0;
    const serveAt = (shard: number): Serve<Found | undefined> => {
      const target = router.target(shard);
      if (way === 'scroll')
        return async (replica, call) => (await scroll(replica, { target, ...WHOLE_PAGE }, call)).points;
      return (replica, call) =>
        search(replica, { target, epoch, queries: [ANY_QUERY] }, call).then(
          ({ results }) => results[0]!.hits,
          ignoreStale,
        );
    };
    const answers = await router.route(
      () => cluster.shards.map((shard) => ({ shard, serve: serveAt(shard) })),
      'any',
    );
    if (answers.includes(undefined)) return;
    this.counts++;
    const found = answers.flatMap((answer) => answer!);
    for (const { point, writes } of resting) {
      const versions = found.filter(({ id }) => id === point.id).map(({ version }) => version);
      const seen = way === 'scroll' ? versions : [...new Set(versions)];
      if (point.writes === writes && seen.join() !== String(point.settled?.version ?? ''))
        fail(`A census is wrong: a ${way} gave versions [${versions.join()}] of ${point.id}`);
    }
  }
}

function ignoreStale(error: unknown): undefined {
  if (!(error instanceof StatusError && error.reason === 'stale')) throw error;
}
