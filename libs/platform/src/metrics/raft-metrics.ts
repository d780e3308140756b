import type { RaftStatus } from '@nearcast/raft';
import type { Registry } from 'prom-client';
import type { Consensus } from '../replication/consensus';
import { exposeCounter, exposeGauge, type Labels, type Series } from './expose';

const ROLES: readonly RaftStatus['role'][] = ['leader', 'follower', 'candidate', 'learner', 'stopped'];

/** Undefined leaves the replica out of the metric. */
const GAUGES: Record<string, [help: string, read: (status: RaftStatus) => number | boolean | undefined]> = {
  leader: ['Whether this replica leads its group.', ({ role }) => role === 'leader'],
  has_leader: ['Whether this replica knows of a leader.', ({ leaderId }) => leaderId !== undefined],
  term: ['The Raft term.', ({ term }) => term],
  failing: ['Whether it has stopped, or its disk refuses writes.', ({ failure }) => failure !== undefined],
  applied_index: ['The last log entry applied.', ({ appliedIndex }) => appliedIndex],
  apply_lag_entries: [
    'Entries that are committed and not yet applied here.',
    ({ commitIndex, appliedIndex }) => Math.max(0, commitIndex - appliedIndex),
  ],
  follower_lag_entries: [
    'On the leader: committed entries that the slowest voter is not known to have.',
    onLeader((voters, { commitIndex }) =>
      Math.max(0, ...voters.map((peer) => commitIndex - peer.matchIndex)),
    ),
  ],
  unhealthy_voters: [
    'On the leader: voters that are silent, or whose disk refuses writes.',
    onLeader((voters) => voters.filter(({ healthy }) => !healthy).length),
  ],
};

/** A learner is expected to be behind, and no write waits for it. */
function onLeader(
  read: (otherVoters: RaftStatus['peers'], status: RaftStatus) => number,
): (status: RaftStatus) => number | undefined {
  return (status) => {
    const voters = status.peers.filter(({ id }) => status.membership.voters.includes(id));
    return status.role === 'leader' ? read(voters, status) : undefined;
  };
}

/** The state of the Raft replicas that a service hosts at the time of a scrape. */
export function exposeRaft(
  metrics: Registry,
  service: 'shard' | 'coordinator',
  replicas: () => readonly Series<Pick<Consensus<unknown>, 'group' | 'elections'>>[],
): void {
  const statuses = (): [Labels, RaftStatus][] =>
    replicas().map(([labels, { group }]) => [labels, group.status()]);
  for (const [name, [help, read]] of Object.entries(GAUGES)) {
    exposeGauge(metrics, `nearcast_${service}_${name}`, help, () =>
      statuses().flatMap(([labels, status]) => {
        const value = read(status);
        return value === undefined ? [] : [[labels, Number(value)]];
      }),
    );
  }
  exposeGauge(metrics, `nearcast_${service}_role`, '1 for the role that this replica has.', () =>
    statuses().flatMap(([labels, status]) =>
      ROLES.map((role): Series => [{ ...labels, role }, Number(role === status.role)]),
    ),
  );
  exposeCounter(
    metrics,
    `nearcast_${service}_elections_total`,
    'Terms whose leader this replica has come to know, hand-overs included.',
    () => replicas().map(([labels, { elections }]) => [labels, elections]),
  );
}
