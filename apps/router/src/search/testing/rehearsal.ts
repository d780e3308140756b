/** Runs a search against shards that a test plays itself. */
import { evenSlotMap } from '@nearcast/placement';
import { NO_FLOATS, SearchRequest, type SearchResponse } from '@nearcast/proto';
import type { CollectionSettings, Hit } from '@nearcast/proto/internal';
import type { Steps } from '../../calls/pacer';
import { Catalog } from '../../directory/catalog';
import { CollectionView } from '../../directory/collection-view';
import { collectionSpec } from '../../testing/specs';
import type { Cells, Errand, Exchanges, Kind } from '../errands/errand';
import { parseSearch } from '../parse-search';
import { SearchProgress } from '../search-progress';

export const SHARDS = [0, 1, 2, 3, 4];

/** Undefined is a shard that is down. */
export type Shards = {
  [K in Kind]?: (
    question: Exchanges[K]['question'],
    shard: number,
    tenant: string,
  ) => Exchanges[K]['answer'] | undefined;
};

export function hit(id: string, score: number, version = 1): Hit {
  return { id, score, distance: 0 - score, version, vector: NO_FLOATS };
}

export function ranked<T extends { id: string; score: number }>(hits: readonly T[]): T[] {
  return hits.toSorted((a, b) => b.score - a.score || (a.id < b.id ? -1 : 1));
}

export function finish<T>(steps: Steps<T>): T {
  for (;;) {
    const step = steps.next();
    if (step.done) return step.value;
  }
}

export function viewOf(settings: Partial<CollectionSettings> = {}): CollectionView {
  const spec = collectionSpec(1, 'c');
  const shards = SHARDS.map((id) => ({
    id,
    replicas: [],
    founders: [],
    leaving: [],
    rebuilding: [],
    revision: 1,
    retiring: false,
  }));
  const topology = { ...Catalog.EMPTY.topology, revision: 1, shards, slotOwners: [...evenSlotMap(SHARDS)] };
  const catalog = Catalog.EMPTY.after(Catalog.EMPTY.watchRequest(0), { topology });
  return new CollectionView({ ...spec, settings: { ...spec.settings, ...settings } }, catalog);
}

export function rehearse(
  fields: Partial<SearchRequest>,
  shards: Shards,
  view: CollectionView,
  cells?: Cells,
): SearchResponse {
  const request = { ...SearchRequest.decode(Buffer.alloc(0)), vector: Float32Array.of(1, 0), ...fields };
  const progress = new SearchProgress(parseSearch(request, view.spec, request.filter), 0, view, cells);
  const answer = <K extends Kind>(errand: Errand<K>, shard: number): ReturnType<Errand['receive']> =>
    errand.receive(shard, shards[errand.kind]!(errand.question, shard, errand.tenant));
  const complete = (errand: Errand): void => {
    const last = errand.shards
      .slice(errand.roundStart, errand.roundEnd)
      .map((shard) => answer(errand, shard))
      .at(-1)!;
    if (last === 'wait') throw new Error('an errand waits for more answers than it has shards');
    if (last !== 'done') complete(last);
  };
  if (progress.leg !== undefined) {
    complete(progress.leg.start());
    return progress.responseOf(progress.leg);
  }
  for (;;) {
    const round: Errand[] = [];
    const response = finish(progress.advance(round));
    if (response !== undefined) return response;
    round.forEach(complete);
  }
}
