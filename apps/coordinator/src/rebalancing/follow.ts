import type { Api, Call } from '@nearcast/platform';
import { ReplicaService, type Topology } from '@nearcast/proto/internal';
import type { Term } from '../leader/term';

const NUDGE_MS = 1000;

export function nameOf({ nodes }: Topology, nodeId: string): string {
  return nodes.find(({ id }) => id === nodeId)?.name ?? nodeId;
}

export function replicasAt(term: Term, nodeId: string): Api<typeof ReplicaService> {
  const address = term.state.topology.nodes.find(({ id }) => id === nodeId)?.address ?? '';
  return term.runtime.network.connect(ReplicaService, address, 'control');
}

/** Resolves once every one of the nodes has acted on the revision. */
export async function follow(
  term: Term,
  nodeIds: readonly string[],
  topologyRevision: number,
  call: Call,
): Promise<void> {
  await Promise.all(
    nodeIds.map((nodeId) => replicasAt(term, nodeId).followTopology({ nodeId, topologyRevision }, call)),
  );
}

/** As `follow`, but goes on without a node that is slow or whose disk is full. Its heartbeat brings it the news. */
export async function nudge(
  term: Term,
  nodeIds: readonly string[],
  topologyRevision: number,
  call: Call,
): Promise<void> {
  await call.within(NUDGE_MS, (brief) =>
    Promise.allSettled(nodeIds.map((nodeId) => follow(term, [nodeId], topologyRevision, brief))),
  );
}
