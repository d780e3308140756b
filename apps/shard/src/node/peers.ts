import { setTimeout } from 'node:timers/promises';
import { Call, isDeleted, type Network, type ShardLinks, votersOf } from '@nearcast/platform';
import { type ShardAddress, ShardControlService, type Topology } from '@nearcast/proto/internal';
import type { Peers } from '../replica/replica';

/** Calls that wait for another shard's leader, or for their own, hear of its failure after this long. */
const PATIENCE_MS = 1500;
/** A silent replica holds up a restarted leader's first entry for this long. */
const POLL_MS = 500;

/** One replica's calls to other nodes. */
export function peersOf(
  home: { shard: number; nodeId: string; links: ShardLinks; network: Network },
  topology: () => Topology,
): Peers {
  const { shard: source, links, network } = home;
  const addressOf = (shard: number): ShardAddress => ({ clusterId: topology().clusterId, shard });
  const toLeader = { service: ShardControlService, to: 'leader', patienceMs: PATIENCE_MS } as const;
  return {
    async deliver(shard, rows, term) {
      // A shard is deleted only when it owns no cell, so these rows retire copies that have gone with it.
      if (isDeleted(topology(), shard)) return;
      const request = { address: addressOf(shard), source, rows };
      await links.call({ ...toLeader, shard, lane: 'bulk' }, term, (api) => api.deliver(request, term));
    },
    async askLeader(logged, call) {
      const request = { address: addressOf(source), logged };
      const route = { ...toLeader, shard: source, lane: 'query' } as const;
      return (await links.call(route, call, (api) => api.getTime(request, call))).timeMs;
    },
    async askReplicas() {
      const { nodes, shards } = topology();
      const voters = shards.filter(({ id }) => id === source).flatMap(votersOf);
      const request = { address: addressOf(source) };
      const answers = await Promise.allSettled(
        nodes
          .filter(({ id }) => id !== home.nodeId && voters.includes(id))
          .map(({ address }) =>
            network.connect(ShardControlService, address, 'query').getEstimate(request, Call.within(POLL_MS)),
          ),
      );
      return answers.flatMap((answer) => (answer.status === 'fulfilled' ? [answer.value] : []));
    },
    pause: (ms) => setTimeout(ms),
  };
}
