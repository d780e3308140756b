import { type Call, isUnavailable } from '@nearcast/platform';
import { type CollectionSpec, ShardService } from '@nearcast/proto/internal';
import type { Term } from '../leader/term';

/** Resolves once the collection is fully indexed on every replica that is up, which must be one for each shard. */
export async function finishGraphs(term: Term, spec: CollectionSpec, call: Call): Promise<void> {
  const { shards, nodes } = term.state.topology;
  await term.onEveryShard(async (shard) => {
    const request = { target: term.target(spec, shard) };
    const { replicas } = shards.find(({ id }) => id === shard)!;
    const hosts = nodes.filter(({ id }) => replicas.includes(id));
    const reached = await Promise.all(
      hosts.map(async ({ address }) => {
        try {
          await term.runtime.network.connect(ShardService, address, 'query').optimize(request, call);
          return true;
        } catch (error) {
          if (isUnavailable(error)) return false;
          throw error;
        }
      }),
    );
    if (reached.includes(true)) return;
    await term.ask({ service: ShardService, shard, to: 'any', lane: 'query' }, (api) =>
      api.optimize(request, call),
    );
  });
}
