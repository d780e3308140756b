import { setImmediate as nextTurn } from 'node:timers/promises';
import { instantOf, valuesAt } from '@nearcast/engine';
import { decodeStruct } from '@nearcast/proto';
import type { Hits, Query } from '@nearcast/proto/internal';

/** About a millisecond of decoding. */
const PAYLOAD_BYTES_A_TURN = 64 * 1024;

type Dated = Pick<Query, 'withPayload' | 'datePath'>;
type Run<Q> = (queries: Q[]) => Promise<Hits[]>;

/** Runs the queries, and gives the hits of those with a `datePath` their dates. */
export function withDates<Q extends Dated>(queries: Q[], run: Run<Q>): Promise<Hits[]> {
  return queries.some(({ datePath }) => datePath !== undefined) ? oneByOne(queries, run) : run(queries);
}

/** Decay ranks deeply, so the payloads of only one query are held at a time. */
async function oneByOne<Q extends Dated>(queries: Q[], run: Run<Q>): Promise<Hits[]> {
  const results: Hits[] = [];
  let bytes = 0;
  for (const query of queries) {
    const { datePath, withPayload } = query;
    const result = (await run([{ ...query, withPayload: withPayload || datePath !== undefined }]))[0]!;
    results.push(result);
    if (datePath === undefined) continue;
    for (const hit of result.hits) {
      hit.dateMs = newestDate(hit.payload!, datePath);
      bytes += hit.payload!.length;
      if (!withPayload) hit.payload = undefined;
      if (bytes < PAYLOAD_BYTES_A_TURN) continue;
      bytes = 0;
      await nextTurn();
    }
  }
  return results;
}

function newestDate(payload: Uint8Array, path: string): number | undefined {
  let newestMs: number | undefined;
  for (const value of valuesAt(decodeStruct(payload), path)) {
    const instantMs = instantOf(value);
    if (instantMs !== undefined && (newestMs === undefined || instantMs > newestMs)) newestMs = instantMs;
  }
  return newestMs;
}
