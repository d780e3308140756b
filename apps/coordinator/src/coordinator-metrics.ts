import { exposeGauge, exposeRaft, type Runtime, type Series } from '@nearcast/platform';
import type { JobStatus } from '@nearcast/proto/internal';
import { Inject, Injectable } from '@nestjs/common';
import { CoordinatorGroup } from './group/coordinator-group';
import type { Leader } from './leader/leader';
import { RUNTIME } from './options';

const NODE_STATES = ['up', 'down', 'dead'] as const;
const SHARD_STATES = ['healthy', 'degraded', 'leaderless'] as const;

/** Only the leader knows these, so no other coordinator has them. By the name after `nearcast_`. */
const OF_LEADER: Record<string, [help: string, read: (leader: Leader) => number | Series[]]> = {
  cluster_nodes: ['Shard nodes, by state.', nodesByState],
  cluster_shards: ['Shards, by the state of their replicas.', shardsByState],
  cluster_jobs: ['Jobs under way, by kind.', (leader) => jobsByKind(leader.jobs(), () => true)],
  cluster_blocked_jobs: [
    'Those whose last attempt failed, or that wait for an obstacle to go.',
    (leader) => jobsByKind(leader.jobs(), ({ error }) => error !== ''),
  ],
  cluster_rebalancing_paused: [
    'Whether rebalancing is paused.',
    ({ term }) => Number(term.state.topology.paused),
  ],
  backup_last_success_timestamp_seconds: [
    'When the last backup of all collections was completed, or 0.',
    ({ term }) => term.state.backups.schedule.completedMs / 1000,
  ],
  backup_interval_seconds: [
    'The setting --backup-every, if it is set.',
    ({ term: { options } }) => (options.backupEveryMs === undefined ? [] : options.backupEveryMs / 1000),
  ],
};

@Injectable()
export class CoordinatorMetrics {
  constructor(@Inject(RUNTIME) { metrics }: Runtime, @Inject(CoordinatorGroup) group: CoordinatorGroup) {
    exposeRaft(metrics, 'coordinator', () => (group.consensus ? [[{}, group.consensus]] : []));
    for (const [name, [help, read]] of Object.entries(OF_LEADER))
      exposeGauge(metrics, `nearcast_${name}`, help, () => (group.current ? read(group.current) : []));
  }
}

function nodesByState({ roster, term }: Leader): Series[] {
  const { nodes } = roster.liveness.judge(term.state.topology);
  return NODE_STATES.map((state) => [{ state }, nodes.filter(({ health }) => health === state).length]);
}

function shardsByState({ roster, term }: Leader): Series[] {
  const states = term.state.topology.shards.map((record): (typeof SHARD_STATES)[number] => {
    if (roster.shard(record).leader === '') return 'leaderless';
    return record.replicas.every((nodeId) => roster.replica(record.id, nodeId).ready)
      ? 'healthy'
      : 'degraded';
  });
  return SHARD_STATES.map((state) => [{ state }, states.filter((other) => other === state).length]);
}

/** A kind is a word of the code. A job's subject, which a client may have named, stays out. */
function jobsByKind(jobs: readonly JobStatus[], counts: (job: JobStatus) => boolean): Series[] {
  const kinds = new Set(jobs.map(({ kind }) => kind));
  return [...kinds].map((kind) => [{ kind }, jobs.filter((job) => job.kind === kind && counts(job)).length]);
}
