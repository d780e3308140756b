import type { Hit, SearchPlan, SearchStats } from '@nearcast/proto';
import { jsonText, type ValueObject } from '@nearcast/tables';
import type { Wire } from '../client/wire';
import { clip } from '../terminal/clip';
import { counted, formatCount, formatTable } from '../terminal/format';
import { printable } from '../terminal/printable';

const DIGITS = 4;
/** A UUID is shown whole. */
const LEAST_ID_COLUMNS = 36;
const TENANT_COLUMNS = 20;

export interface Found {
  hits: (Pick<Hit, 'id' | 'tenant' | 'score' | 'distance'> & { payload?: ValueObject })[];
  stats: Wire<SearchStats>;
  plan?: Wire<SearchPlan>;
}

const figure = (value: number): string =>
  Math.abs(value) >= 10 ** DIGITS ? value.toFixed(0) : value.toPrecision(DIGITS);
const ms = (value: number): string => `${value.toFixed(1)} ms`;

/** It starts with the title, or else the text. Beside a title the text comes last, since it would hide the fields. */
function gistOf(payload: ValueObject): string {
  const { title, text, ...rest } = payload;
  const field = ([key, value]: [string, unknown]): string[] =>
    value === undefined ? [] : [`${key}=${jsonText(value)}`];
  const prose = (key: string, value: unknown): string[] =>
    typeof value === 'string' ? [value.replace(/\s+/g, ' ').trim()] : field([key, value]);
  const fields = Object.entries(rest).flatMap(field);
  const words = prose('text', text);
  return (title ? [...prose('title', title), ...fields, ...words] : [...words, ...fields])
    .filter(Boolean)
    .join('  ');
}

/** No line is wider than `columns`. */
export function describeHits({ hits, stats, plan }: Found, columns: number): string[] {
  const rows = hits.map(({ id, tenant, score, distance, payload = {} }, at) => [
    String(at + 1),
    clip(printable(id), Math.max(LEAST_ID_COLUMNS, Math.floor(columns / 3))),
    clip(printable(tenant), TENANT_COLUMNS),
    figure(score),
    // Only a search by one vector has a distance of its own.
    hits.every((hit) => hit.distance === -hit.score) ? '' : figure(distance),
    gistOf(payload),
  ]);
  const lines = [
    ...(rows.length === 0
      ? []
      : [...formatTable(['#', 'ID', 'TENANT', 'SCORE', 'DISTANCE', 'PAYLOAD'], rows), '']),
    `${counted(hits.length, 'hit')} from ${stats.shards_queried} of ${counted(stats.shards_total, 'shard')}.`,
    ...(plan ? describePlan(plan) : []),
  ];
  return lines.map((line) => clip(line, columns));
}

function describePlan(plan: Wire<SearchPlan>): string[] {
  const rows = plan.rankings.flatMap(({ query, shards }) =>
    shards.map((shard) => [
      query,
      String(shard.shard),
      shard.tenant,
      shard.reason?.replaceAll('_', ' ') ?? '',
      shard.answered ? `${shard.strategy}${shard.ef > 0 ? ` ${shard.ef}` : ''}` : 'no answer',
      ...[shard.points, shard.matches, shard.candidates].map(formatCount),
      ms(shard.filter_ms + shard.search_ms),
    ]),
  );
  const scanned = new Set(
    plan.rankings.flatMap(({ shards }) => shards.flatMap((shard) => shard.scanned_paths)),
  );
  return [
    '',
    ...formatTable(['QUERY', 'SHARD', 'TENANT', 'WHY', 'HOW', 'POINTS', 'MATCH', 'COMPARED', 'TIME'], rows),
    '',
    ...(scanned.size === 0 ? [] : [printable(`Filtered without an index: ${[...scanned].join(', ')}`)]),
    `${ms(plan.total_ms)}: route ${ms(plan.route_ms)}, shards ${ms(plan.shards_ms)}, merge ${ms(plan.merge_ms)}, fetch ${ms(plan.fetch_ms)}.`,
  ];
}
