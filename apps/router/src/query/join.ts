import { LIMITS } from '@nearcast/platform';
import { contentsOf, type Evaluator, idOf, type Join, pointDecoder, type Row, weigh } from '@nearcast/query';
import type { Context } from './context';
import { RowPacer } from './row-pacer';

/** A payload may be 1 MiB, and a reply 128 MiB. */
export const IDS_A_READ = 100;
const PAIRS_A_READ = 1024;

/** A row and one id that it names. Each row ends with a pair without an id. */
type Pair = [row: Row, id: string | undefined];

/** Looks up the points that rows name, and keeps the rows' order. */
export async function* joined(
  batches: AsyncIterable<Row[]>,
  { collection, slot, needs, key, on, isOuter }: Join,
  evaluator: Evaluator,
  { reader, call, scopeOf, charge }: Context,
  onRead: (points: number) => void,
): AsyncIterable<Row[]> {
  const request = { ...scopeOf(collection), ...contentsOf(needs) };
  const decode = pointDecoder(needs);
  const passes = evaluator.condition(on);
  const pacer = new RowPacer(call);
  let isMatched = false;
  for await (const { pairs, ids } of pairsOf(batches, evaluator.values([key]), pacer)) {
    const { points } = await reader.get({ ...request, ids }, call);
    onRead(points.length);
    const found = new Map<string, ReturnType<typeof decode>>();
    let bytes = 0;
    for (const point of points) {
      found.set(point.id, decode(point));
      bytes += weigh(found.get(point.id)!);
      if (pacer.due()) await pacer.pause();
    }
    const rows: Row[] = [];
    for (const [row, id] of pairs) {
      if (pacer.due()) await pacer.pause();
      if (id === undefined) {
        if (isOuter && !isMatched) rows.push(row);
        isMatched = false;
      } else if (found.has(id)) {
        const longer = row.with(slot, found.get(id)!);
        if (!passes(longer)) continue;
        rows.push(longer);
        isMatched = true;
      }
    }
    charge(bytes);
    try {
      yield rows;
    } finally {
      charge(-bytes);
    }
  }
}

async function* pairsOf(
  batches: AsyncIterable<Row[]>,
  keyOf: ReturnType<Evaluator['values']>,
  pacer: RowPacer,
): AsyncIterable<{ pairs: Pair[]; ids: string[] }> {
  for await (const batch of batches) {
    let [pairs, ids] = [[] as Pair[], new Set<string>()];
    for (const row of batch) {
      if (pacer.due()) await pacer.pause();
      const named = keyOf(row)
        .flat()
        .map(idOf)
        .filter((id) => id && Buffer.byteLength(id) <= LIMITS.idBytes);
      for (const id of [...new Set(named), undefined]) {
        if (id !== undefined) ids.add(id);
        if (pairs.push([row, id]) < PAIRS_A_READ && ids.size < IDS_A_READ) continue;
        yield { pairs, ids: [...ids] };
        [pairs, ids] = [[], new Set()];
      }
    }
    if (pairs.length > 0) yield { pairs, ids: [...ids] };
  }
}
