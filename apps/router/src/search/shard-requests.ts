/** Turns errands that ask one shard about one tenant into one request. */
import { type Api, type Call, expectedBytes } from '@nearcast/platform';
import type { Eventual, ShardService, Target } from '@nearcast/proto/internal';
import type { CollectionView } from '../directory/collection-view';
import type { Errand, Exchanges, Kind } from './errands/errand';

export interface ShardRequest<K extends Kind = Kind> {
  /** Of the request and its expected reply. */
  bytes: number;
  /** Gives one result for each errand. */
  send: (api: Api<typeof ShardService>, call: Call) => Promise<{ results: Exchanges[K]['answer'][] }>;
}

type Builder<K extends Kind> = (
  group: readonly Errand<K>[],
  target: Target,
  eventual: Eventual | undefined,
  view: CollectionView,
) => ShardRequest<K>;

const KIND_NUMBERS: Record<Kind, number> = { search: 0, rank: 1, statistics: 2, get: 3 };
/** Above every kind's number, with the contents of a `get` added. */
const FORM_RANGE = 8;
/** An index and a value. */
const SPARSE_ENTRY_BYTES = 8;

const BUILDERS: { [K in Kind]: Builder<K> } = {
  search(group, target, eventual, { spec }) {
    const queries = group.map(({ question }) => question);
    let bytes = 0;
    for (const { vector, k, withVector, filter } of queries) {
      bytes += vector.length * 4 + (filter?.length ?? 0) + expectedBytes(k, withVector ? vector.length : 0);
    }
    const request = { target, eventual, epoch: spec.activeEpoch, queries };
    return { bytes, send: (api, call) => api.search(request, call) };
  },

  rank(group, target, eventual, { spec }) {
    const queries = group.map(({ question }) => question);
    let bytes = 0;
    for (const { terms, k, withVector, filter } of queries) {
      bytes +=
        terms?.case === 'sparse' ? terms.value.indices.length * SPARSE_ENTRY_BYTES : terms!.value.length;
      bytes += (filter?.length ?? 0) + expectedBytes(k, withVector ? spec.settings.dimension : 0);
    }
    return { bytes, send: (api, call) => api.rank({ target, eventual, queries }, call) };
  },

  statistics(group, target, eventual) {
    const texts = group.map(({ question }) => question);
    return {
      bytes: texts.reduce((sum, text) => sum + text.length, 0),
      send: async (api, call) => ({
        results: (await api.getTextStatistics({ target, eventual, texts }, call)).statistics,
      }),
    };
  },

  get(group, target, eventual, { spec }) {
    const { withPayload, withVector } = group[0]!.question;
    const ids = [...new Set(group.flatMap(({ question }) => question.ids))];
    return {
      bytes: expectedBytes(ids.length, withVector ? spec.settings.dimension : 0),
      async send(api, call) {
        const { points } = await api.get({ target, eventual, ids, withPayload, withVector }, call);
        const byId = new Map(points.map((point) => [point.id, point]));
        return { results: group.map(() => byId) };
      },
    };
  },
};

/** The errands have one tenant and one `formOf`. */
export function requestOf<K extends Kind>(shard: number, group: readonly Errand<K>[]): ShardRequest<K> {
  const { kind, tenant, scope } = group[0]!;
  return BUILDERS[kind](group, scope.view.target(shard, tenant), scope.search.eventual, scope.view);
}

/** Equal for the errands that may share a request, if they have one shard and one tenant. */
export function formOf(errand: Errand): number {
  const { eventual, allowPartial } = errand.scope.search;
  const freshness = eventual === undefined ? 0 : 2 + (eventual.maxStalenessMs ?? -1);
  let form = KIND_NUMBERS[errand.kind];
  if (isGet(errand)) form += Number(errand.question.withPayload) + 2 * Number(errand.question.withVector);
  return (freshness * 2 + Number(allowPartial)) * FORM_RANGE + form;
}

/** The payloads and vectors in the answers to one request. */
export function contentBytesOf(results: readonly Exchanges[Kind]['answer'][]): number {
  let bytes = 0;
  for (const result of results) {
    if ('documents' in result) break;
    for (const { payload, vector } of 'hits' in result ? result.hits : result.values())
      bytes += (payload?.length ?? 0) + vector.byteLength;
    // The errands of a `get` share one answer.
    if (!('hits' in result)) break;
  }
  return bytes;
}

function isGet(errand: Errand): errand is Errand<'get'> {
  return errand.kind === 'get';
}
