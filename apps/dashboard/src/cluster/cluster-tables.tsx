import type { GetClusterResponse, Job, Node, Replica, Shard } from '@nearcast/client';
import type { ReactNode } from 'react';
import { bytes, count, counted, rough } from '../ui/format';
import { Badge, Bar, Card, ShardName } from '../ui/marks';
import { Empty } from '../ui/states';
import { Table } from '../ui/table';

interface Props {
  cluster: GetClusterResponse;
}

export function Jobs({ cluster: { jobs, rebalancing } }: Props): ReactNode {
  const reason = rebalancing?.paused ? 'paused' : rebalancing?.obstacle;
  const obstacle = reason && `Rebalancing: ${reason}`;
  return (
    <Card title="Jobs" note={[jobs.length === 0 && 'None is under way', obstacle].filter(Boolean).join('. ')}>
      {jobs.length > 0 && (
        <Table
          label="Jobs"
          rows={jobs}
          keyOf={(_, index) => index}
          columns={[
            { title: 'Kind', cell: (job) => <Badge tone="accent">{job.kind}</Badge> },
            { title: 'Subject', kind: 'name', cell: (job) => job.subject },
            { title: 'Step', cell: (job) => job.step.replaceAll('_', ' ') },
            { title: 'Progress', cell: progressOf },
            { title: 'Last error', kind: 'text', cell: (job) => job.error },
          ]}
        />
      )}
    </Card>
  );
}

function progressOf({ done, total, unit }: Job): ReactNode {
  const amount = (value: number): string => (unit === 'bytes' ? bytes(value) : `${count(value)} ${unit}`);
  if (total === 0) return unit === '' ? '–' : amount(done);
  return (
    <Bar share={done / total}>
      {unit === 'bytes' ? bytes(done) : count(done)} of {amount(total)}
    </Bar>
  );
}

export function Nodes({ cluster: { nodes, coordinators, coordinatorLeader, shards } }: Props): ReactNode {
  const workOf = (node: Node): string => {
    if (coordinators.includes(node))
      return node.id === coordinatorLeader ? 'Leads coordinators' : 'Coordinator';
    const hosted = shards.filter((shard) => shard.replicas.some((replica) => replica.node === node.id));
    const led = hosted.filter((shard) => shard.leader === node.id);
    return `${counted(hosted.length, 'replica')}, leads ${led.length}`;
  };
  return (
    <Card title="Nodes">
      <Table
        label="Nodes"
        rows={[...nodes, ...coordinators]}
        keyOf={(_, index) => index}
        columns={[
          { title: 'Name', kind: 'name', cell: (node) => node.name || '–' },
          { title: 'State', cell: stateOf },
          { title: 'Work', cell: workOf },
          { title: 'Address', cell: (node) => <code>{node.address}</code> },
          nodes.some((node) => node.zone !== '') && { title: 'Zone', cell: (node) => node.zone },
          { title: 'Memory', cell: memoryOf },
        ]}
      />
    </Card>
  );
}

function stateOf({ alive, readOnly, draining }: Node): ReactNode {
  if (!alive) return <Badge tone="bad">Down</Badge>;
  if (readOnly) return <Badge tone="bad">Disk nearly full</Badge>;
  return draining ? <Badge tone="warn">Draining</Badge> : <Badge tone="good">Up</Badge>;
}

function memoryOf({ memoryBytes: used, memoryLimitBytes: limit }: Node): ReactNode {
  if (used === undefined || limit === undefined) return '–';
  return (
    <Bar share={used / limit}>
      {bytes(used)} of {bytes(limit)}
    </Bar>
  );
}

/** Nodes report at different moments, so a busy shard shows a little lag that it does not have. */
function lagOf({ replicas }: Shard): number {
  const applied = replicas.map((replica) => replica.appliedIndex);
  return Math.max(...applied) - Math.min(...applied);
}

export function Shards({ cluster: { shards, nodes } }: Props): ReactNode {
  const nameOf = (id: string): string => nodes.find((node) => node.id === id)?.name ?? id;
  const badgeOf = ({ node, ready, error }: Replica): ReactNode => (
    <Badge key={node} tone={ready ? undefined : 'warn'}>
      {nameOf(node)}
      {!ready && `: ${error || 'not ready'}`}
    </Badge>
  );
  const leaderOf = ({ leader }: Shard): ReactNode =>
    leader === '' ? <Badge tone="bad">None</Badge> : <Badge tone="accent">{nameOf(leader)}</Badge>;
  const followersOf = ({ replicas, leader }: Shard): ReactNode => (
    <span className="row tight">{replicas.filter(({ node }) => node !== leader).map(badgeOf)}</span>
  );
  return (
    <Card title="Shards">
      {shards.length === 0 ? (
        <Empty title="No shards yet">They are laid out once enough nodes have joined.</Empty>
      ) : (
        <Table
          label="Shards"
          rows={shards}
          keyOf={(shard) => shard.id}
          columns={[
            {
              title: 'Shard',
              cell: ({ id, retiring }) => (
                <>
                  <ShardName shard={id} /> {retiring && <Badge tone="warn">Retiring</Badge>}
                </>
              ),
            },
            { title: 'Leader', cell: leaderOf },
            { title: 'Followers', cell: followersOf },
            { title: 'Lag, entries', kind: 'number', cell: (shard) => count(lagOf(shard)) },
            { title: 'Slots', kind: 'number', cell: (shard) => count(shard.slots) },
            { title: 'Size', kind: 'number', cell: (shard) => bytes(shard.bytes) },
            { title: 'Reads a second', kind: 'number', cell: (shard) => rough(shard.queriesPerSecond) },
          ]}
        />
      )}
    </Card>
  );
}
