import type { MergePage } from '@nearcast/proto/internal';
import type { PointTable } from '../state/point-table';

const PAGE_ROWS = 512;
/** For the payloads of each table, and again for the vectors. */
const PAGE_BYTES = 2 * 1024 * 1024;

/** The next ids of both tables, as far as both have been read, with the vectors of the staged ones. */
export async function nextMergePage(
  tables: { staged: PointTable; live: PointTable },
  after: string,
  dimension: number,
): Promise<{ page: MergePage; vectors: Float32Array[] }> {
  const limit = { rows: Math.min(PAGE_ROWS, Math.ceil(PAGE_BYTES / (4 * dimension))), bytes: PAGE_BYTES };
  const idsOf = async (table: PointTable): Promise<string[]> =>
    (await table.page(after, limit)).map(({ id }) => id);
  const [stagedIds, liveIds] = await Promise.all([idsOf(tables.staged), idsOf(tables.live)]);

  const compare = (a: string, b: string): number =>
    tables.live.points.key(a).compare(tables.live.points.key(b));
  const ends = [stagedIds, liveIds].flatMap((ids) => ids.slice(-1));
  const through = ends.sort(compare)[0] ?? '';
  const staged = new Set(stagedIds.filter((id) => compare(id, through) <= 0));
  const others = liveIds.filter((id) => compare(id, through) <= 0 && !staged.has(id));

  const vectors: Float32Array[] = [];
  for await (const points of tables.staged.existing([...staged]))
    vectors.push(...points.map(({ vector }) => vector));
  return { page: { after, through, staged: [...staged], others }, vectors };
}
