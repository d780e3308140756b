import type { GetClusterResponse, Node } from '@nearcast/client';
import { useQuery } from '@tanstack/react-query';
import type { ReactNode } from 'react';
import { useSession } from '../api/session';
import { bytes, count, milliseconds, rough } from '../ui/format';
import { Badge, Facts, PageTitle } from '../ui/marks';
import { Loaded } from '../ui/states';
import { Chart } from './chart';
import { Jobs, Nodes, Shards } from './cluster-tables';
import type { Traffic } from './traffic';
import { CLUSTER_QUERY, type Moment, POLL_MS, useHistory } from './use-history';

/** A chart of more says nothing, so it has the nodes that hold most. */
const CHARTED_NODES = 7;
/** Without a coordinator the server would wait for one. */
const TIMEOUT_MS = 10_000;

const mebibytes = (value: number): string => `${rough(value)} MiB`;

export function ClusterView(): ReactNode {
  const { db } = useSession();
  const cluster = useQuery({
    queryKey: CLUSTER_QUERY,
    async queryFn({ signal }) {
      const state = await db.cluster.get({ signal, timeoutMs: TIMEOUT_MS });
      state.nodes.sort((a, b) => a.name.localeCompare(b.name, 'en', { numeric: true }));
      return state;
    },
    refetchInterval: POLL_MS,
  });
  const history = useHistory();
  return (
    <>
      <PageTitle title="Cluster">{cluster.isSuccess && <Health cluster={cluster.data} />}</PageTitle>
      {cluster.data && <Totals cluster={cluster.data} history={history.data ?? []} />}
      <Loaded query={history}>{(past) => <Charts history={past} nodes={cluster.data?.nodes ?? []} />}</Loaded>
      <Loaded query={cluster}>
        {(state) => (
          <>
            <Jobs cluster={state} />
            <Nodes cluster={state} />
            <Shards cluster={state} />
          </>
        )}
      </Loaded>
    </>
  );
}

function Health({ cluster: { nodes, coordinators, shards } }: { cluster: GetClusterResponse }): ReactNode {
  if (shards.length === 0) return <Badge tone="warn">Waiting for nodes</Badge>;
  if (shards.some((shard) => shard.leader === '')) return <Badge tone="bad">A shard has no leader</Badge>;
  const isSound =
    [...nodes, ...coordinators].every((node) => node.alive && !node.readOnly) &&
    shards.every((shard) => shard.replicas.every((replica) => replica.ready));
  return isSound ? <Badge tone="good">Healthy</Badge> : <Badge tone="warn">Degraded</Badge>;
}

function Totals({ cluster, history }: { cluster: GetClusterResponse; history: Moment[] }): ReactNode {
  const { nodes, shards, rebalancing } = cluster;
  const asked = history.at(-1)?.traffic?.shardsPerSearch ?? null;
  const facts = {
    'Nodes up': `${nodes.filter((node) => node.alive).length} of ${nodes.length}`,
    Shards: count(shards.length),
    'Replicas of each': rebalancing?.replicas ?? '–',
    'Data in one replica': bytes(shards.reduce((sum, shard) => sum + shard.bytes, 0)),
    'Shards asked a search': asked === null ? '–' : rough(asked),
  };
  return <Facts large facts={facts} />;
}

function Charts({ history, nodes }: { history: Moment[]; nodes: Node[] }): ReactNode {
  const times = history.map(({ scrape }) => scrape.atMs / 1000);
  const line = (figure: keyof Traffic): (number | null)[] =>
    history.map(({ traffic }) => traffic?.[figure] ?? null);
  const memory = (read: (moment: Moment) => number | undefined): (number | null)[] =>
    history.map(read).map((used) => (used === undefined ? null : used / 2 ** 20));
  const largest = nodes
    .toSorted((a, b) => (b.memoryBytes ?? 0) - (a.memoryBytes ?? 0))
    .slice(0, CHARTED_NODES);
  const charted = nodes.filter((node) => largest.includes(node));
  return (
    <div className="columns">
      <Chart
        title="Calls a second, at this router"
        times={times}
        format={rough}
        lines={[
          ['Searches', line('searchesPerSecond')],
          ['Failures', line('failuresPerSecond')],
          ['Writes', line('writesPerSecond')],
        ]}
      />
      <Chart
        title="Latency of calls on points"
        times={times}
        format={milliseconds}
        lines={[
          ['Median', line('medianMs')],
          ['99th percentile', line('p99Ms')],
        ]}
      />
      <Chart
        title="Memory"
        times={times}
        format={mebibytes}
        lines={[
          ['Router', memory(({ scrape }) => scrape.memoryBytes)],
          ...charted.map(({ id, name }): [string, (number | null)[]] => [
            name,
            memory(({ nodeMemory }) => nodeMemory.get(id)),
          ]),
        ]}
      />
    </div>
  );
}
