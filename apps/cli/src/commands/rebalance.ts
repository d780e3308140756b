import type { PlanRebalancingResponse } from '@nearcast/proto';
import { segment } from '../client/rest-client';
import { type ClientFlags, Session } from '../client/session';
import type { Cluster } from '../client/wire';
import { UsageError } from '../config/usage-error';
import { counted, formatBytes, formatTable } from '../terminal/format';

export interface ChangeFlags extends ClientFlags {
  dryRun?: boolean;
  wait: boolean;
}

export interface DrainFlags extends ChangeFlags {
  cancel?: boolean;
}

export interface ReshapeFlags extends ChangeFlags {
  shards?: number;
  replicas?: number;
}

interface Change {
  path: string;
  request: object;
  /** Completes "Started to ...". */
  aim: string;
  /** Waits for the end, and says what it was. Throws if someone has called the change off meanwhile. */
  outcome(session: Session): Promise<{ cluster: Cluster; summary: string }>;
}

async function change(flags: ChangeFlags, aimed: Change): Promise<void> {
  const { dryRun = false, wait } = flags;
  const session = new Session(flags);
  const request = { ...aimed.request, dry_run: dryRun };
  const answer = await session.server.call<PlanRebalancingResponse>('POST', aimed.path, request);
  if (dryRun) return session.answer(answer, describePlan(answer));
  if (!wait)
    return session.answer(await session.cluster(), [`Started to ${aimed.aim}; see \`nearcast status\`.`]);
  const { cluster, summary } = await aimed.outcome(session);
  return session.answer(cluster, [summary]);
}

/** Waits until the node has no job, and gives it as it then is, if it is still in the cluster. */
async function afterDrain(
  session: Session,
  nameOrId: string,
): Promise<{ cluster: Cluster; node: Cluster['nodes'][number] | undefined }> {
  const find = ({ nodes }: Cluster): Cluster['nodes'][number] | undefined =>
    nodes.find(({ id }) => id === nameOrId) ?? nodes.find(({ name }) => name === nameOrId);
  const cluster = await session.until((job, now) => job.kind === 'drain' && job.subject === find(now)?.name);
  return { cluster, node: find(cluster) };
}

export function drain(nameOrId: string, flags: DrainFlags): Promise<void> {
  const { cancel = false } = flags;
  return change(flags, {
    path: `/cluster/nodes/${segment(nameOrId)}/drain`,
    request: { cancel },
    aim: cancel ? `give ${nameOrId} its share again` : `drain ${nameOrId}`,
    async outcome(session) {
      if (cancel)
        return { cluster: await session.cluster(), summary: `${nameOrId} will get its share again.` };
      const { cluster, node } = await afterDrain(session, nameOrId);
      if (node?.draining === false) throw new Error(`the drain of ${nameOrId} was cancelled`);
      return { cluster, summary: `${nameOrId} is drained, and can be stopped.` };
    },
  });
}

export function removeNode(nameOrId: string, flags: ChangeFlags): Promise<void> {
  return change(flags, {
    path: `/cluster/nodes/${segment(nameOrId)}/remove`,
    request: {},
    aim: `remove ${nameOrId}`,
    async outcome(session) {
      const { cluster, node } = await afterDrain(session, nameOrId);
      if (node?.draining === false) throw new Error(`the removal of ${nameOrId} was cancelled`);
      return { cluster, summary: `${nameOrId} is removed, and can be stopped.` };
    },
  });
}

export function reshape(flags: ReshapeFlags): Promise<void> {
  const { shards, replicas } = flags;
  if ((shards ?? replicas) === undefined) throw new UsageError('expected --shards, --replicas or both');
  return change(flags, {
    path: '/cluster/reshape',
    request: { shards, replicas },
    aim: 'reshape the cluster',
    async outcome(session) {
      const cluster = await session.until(({ kind }) => kind === 'reshape');
      const now = { shards: cluster.shards.length, replicas: cluster.rebalancing?.replicas ?? 0 };
      const shape = `${counted(now.shards, 'shard')} with ${counted(now.replicas, 'replica')} each`;
      if (now.shards !== (shards ?? now.shards) || now.replicas !== (replicas ?? now.replicas)) {
        throw new Error(`a split or another request changed the aim meanwhile, and the cluster has ${shape}`);
      }
      return { cluster, summary: `The cluster has ${shape}.` };
    },
  });
}

export async function pause(flags: ClientFlags): Promise<void> {
  const session = new Session(flags);
  const answer = await session.server.call<object>('POST', '/cluster/rebalancing/pause', {});
  await session.answer(answer, ['Rebalancing is paused. Moves that are under way will finish.']);
}

export async function resume(flags: ClientFlags): Promise<void> {
  const session = new Session(flags);
  const answer = await session.server.call<object>('POST', '/cluster/rebalancing/resume', {});
  await session.answer(answer, ['Rebalancing goes on.']);
}

export async function plan(flags: ClientFlags): Promise<void> {
  const session = new Session(flags);
  const answer = await session.server.call<PlanRebalancingResponse>('GET', '/cluster/rebalancing/plan');
  await session.answer(answer, describePlan(answer));
}

function describePlan({ steps, obstacles }: PlanRebalancingResponse): string[] {
  const heldUp = obstacles.map((obstacle) => `Held up: ${obstacle}`);
  if (steps.length === 0) return ['There is nothing to move.', ...heldUp];
  const rows = steps.map(({ kind, description, bytes }) => [
    kind,
    bytes > 0 ? formatBytes(bytes) : '',
    description,
  ]);
  const total = formatBytes(steps.reduce((sum, { bytes }) => sum + bytes, 0));
  return [
    ...formatTable(['JOB', 'COPIES', 'STEP'], rows),
    '',
    `${counted(steps.length, 'step')} would copy about ${total}. Nothing was changed.`,
    ...heldUp,
  ];
}
