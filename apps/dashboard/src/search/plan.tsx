import type { SearchPlan, SearchStats, ShardPlan, ShardReason } from '@nearcast/client';
import type { ReactNode } from 'react';
import { count, counted, milliseconds } from '../ui/format';
import { Bar, ShardName } from '../ui/marks';
import { paletteColour } from '../ui/palette';
import { Table } from '../ui/table';
import { useIsDark } from '../ui/theme';

const REASONS: Record<ShardReason, string> = {
  tenant_home: 'The tenant lives here',
  nearest_cells: 'Its cells are near the query',
  no_cells: 'There are no cells to route by',
  exact: 'An exact search asks all',
  records: 'Every shard indexes text',
  too_few_hits: 'Nearer shards had too few hits',
  distant_hits: 'The best hit was far away',
  selective_filter: 'The filter passes few points',
  uneven_filter: 'Matches may be anywhere',
};

export function shardsAsked({ shardsQueried, shardsTotal }: SearchStats): string {
  return `Asked ${shardsQueried} of ${counted(shardsTotal, 'shard')}`;
}

function whyAsked({ reason, round }: ShardPlan): string {
  return `${reason ? REASONS[reason] : ''}${round > 1 ? ` (round ${round})` : ''}`;
}

function methodOf({ answered, strategy, ef, indexedPaths, scannedPaths }: ShardPlan): string {
  if (!answered) return 'No answer';
  return [
    ef > 0 ? `${strategy}, ef ${ef}` : strategy,
    ...indexedPaths.map((path) => `${path} by index`),
    ...scannedPaths.map((path) => `${path} by reading payloads`),
  ].join('; ');
}

function timeOf({ shard, roundTripMs }: ShardPlan, slowestMs: number): ReactNode {
  return (
    <Bar share={roundTripMs / slowestMs} shard={shard}>
      {milliseconds(roundTripMs)}
    </Bar>
  );
}

/** A search's `explain`: where the router's time went, and what each shard did. */
export function Plan({ plan }: { plan: SearchPlan }): ReactNode {
  const isDark = useIsDark();
  const phases = Object.entries({
    'Choosing shards': plan.routeMs,
    'Waiting for shards': plan.shardsMs,
    Merging: plan.mergeMs,
    'Fetching payloads': plan.fetchMs,
  }).map(([name, tookMs], at) => ({ name, tookMs, background: paletteColour(at, isDark) }));
  const shards = plan.rankings.flatMap(({ query, shards }) => shards.map((shard) => ({ ...shard, query })));
  const slowestMs = Math.max(...shards.map((shard) => shard.roundTripMs));
  return (
    <>
      <div className="timeline" aria-hidden>
        {phases.map(({ name, tookMs, background }) => (
          <i key={name} style={{ flexGrow: (100 * tookMs) / plan.totalMs, background }} />
        ))}
      </div>
      <ul className="legend">
        {phases.map(({ name, tookMs, background }) => (
          <li key={name} className="shard">
            <i style={{ background }} />
            {name} <b>{milliseconds(tookMs)}</b>
          </li>
        ))}
        <li className="shard">
          In all <b>{milliseconds(plan.totalMs)}</b>
        </li>
      </ul>
      <Table
        label="Shards asked"
        rows={shards}
        keyOf={(_, index) => index}
        columns={[
          plan.rankings.length > 1 && { title: 'Ranking', cell: ({ query }) => query },
          { title: 'Shard', cell: ({ shard }) => <ShardName shard={shard} /> },
          shards.some(({ tenant }) => tenant !== '') && {
            title: 'Tenant',
            kind: 'name',
            cell: (one) => one.tenant,
          },
          { title: 'Why', cell: whyAsked },
          { title: 'How', kind: 'text', cell: methodOf },
          { title: 'Points', kind: 'number', cell: (one) => count(one.points) },
          { title: 'Matching', kind: 'number', cell: (one) => count(one.matches) },
          { title: 'Compared', kind: 'number', cell: (one) => count(one.candidates) },
          { title: 'Hits', kind: 'number', cell: (one) => count(one.hits) },
          { title: 'Its work', kind: 'number', cell: (one) => milliseconds(one.filterMs + one.searchMs) },
          { title: 'Round trip', cell: (one) => timeOf(one, slowestMs) },
        ]}
      />
    </>
  );
}
