import type { EdgeMergePage, EdgeName, MergePage } from '@nearcast/proto/internal';
import { compareEdges, type EdgeTable, textOfName } from '../state/edge-table';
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

/** Likewise for edges. */
export async function nextEdgePage(
  tables: { staged: EdgeTable; live: EdgeTable },
  after: EdgeName,
): Promise<EdgeMergePage> {
  const limit = { rows: PAGE_ROWS, bytes: PAGE_BYTES };
  const [ofStaged, ofLive] = await Promise.all([
    tables.staged.page(after, limit),
    tables.live.page(after, limit),
  ]);
  const [through] = [...ofStaged.slice(-1), ...ofLive.slice(-1)].sort(compareEdges);
  const isInPage = (edge: EdgeName): boolean => compareEdges(edge, through!) <= 0;
  const staged = ofStaged.filter(isInPage);
  const names = new Set(staged.map(textOfName));
  return {
    after,
    through,
    staged,
    others: ofLive.filter((edge) => isInPage(edge) && !names.has(textOfName(edge))),
  };
}
