import type { Call } from '@nearcast/platform';
import {
  type JsonObject,
  NO_FLOATS,
  type RecallRequest,
  type RecallResponse,
  type SearchRequest,
} from '@nearcast/proto';
import type { CollectionSpec } from '@nearcast/proto/internal';
import { Inject, Injectable } from '@nestjs/common';
import { Pacer } from '../calls/pacer';
import { checkText } from '../search/parse-queries';
import { type Candidate, type Ranking, selectBest } from '../search/scoring/candidate';
import { Searcher } from '../search/searcher';
import { checkRange } from '../validation/fields';
import { Refusal } from '../validation/refusal';
import { SHARED } from '../validation/tenant';
import { PATHS, toMemory } from './layout';
import { MemoryCollections } from './memory-collections';
import { MemoryReader } from './memory-reader';
import { chooseRelevant, mix, type Recalled } from './mix';
import { MEMORY_LIMITS } from './parse-memories';
import { conditionsOf, filterOf } from './selection';

const DEFAULT_K = 10;
/** As deep as Search makes the rankings that it fuses. */
const FUSED_DEPTH = 100;
/** Repeats are dropped from a ranking, so it may have to be read again, this many times deeper. */
const DEEPENING = 4;
const GREATEST_DEPTH = 4000;
/** Ends a complete ranking by words, so that fusion scales from no match and not from the weakest. Having no text, it is dropped. */
const NO_MATCH: Candidate = { id: '', tenant: '', version: 0, score: 0, distance: 0, vector: NO_FLOATS };
const HAS_VECTOR: JsonObject = { [PATHS.noVector]: { $ne: true } };

type Query = Pick<SearchRequest, 'text' | 'textMode' | 'vector'> & { isSemantic: boolean };

@Injectable()
export class Recaller {
  constructor(
    @Inject(MemoryCollections) private readonly collections: MemoryCollections,
    @Inject(MemoryReader) private readonly reader: MemoryReader,
    @Inject(Searcher) private readonly searcher: Searcher,
  ) {}

  async recall(request: RecallRequest, call: Call): Promise<RecallResponse> {
    const { k = DEFAULT_K, halfLifeSeconds = 1, maxCharacters = Infinity } = request;
    checkRange('k', k, 0, MEMORY_LIMITS.recalled);
    checkRange('recent', request.recent, 0, MEMORY_LIMITS.recalled);
    if (!(halfLifeSeconds > 0 && Number.isFinite(halfLifeSeconds)))
      throw new Refusal(`half_life_seconds is ${halfLifeSeconds}, but must be a finite number above 0`);
    const conditions = conditionsOf(request);
    const response = await this.collections.ifExists(request, call, async ({ spec }) => {
      const queries = k === 0 ? [] : queriesOf(request, spec);
      const [relevant, recent] = await Promise.all([
        this.relevant(request, queries, k, call),
        this.recent(request, conditions, call),
      ]);
      const { chosen, truncated } = await new Pacer(call).run(mix(relevant, recent, maxCharacters));
      const memories = chosen.map(({ memory, tenant, score }) => toMemory(memory, tenant, score));
      return {
        memories,
        truncated,
        semantic: queries.some(({ isSemantic }) => isSemantic),
      };
    });
    return response ?? { memories: [], semantic: false, truncated: false };
  }

  /** Of the tenant alone: what was last added to a knowledge base has nothing to do with its conversation. */
  private async recent(request: RecallRequest, conditions: JsonObject, call: Call): Promise<Recalled[]> {
    if (request.recent === 0) return [];
    const { memories } = await this.reader.newest(request, { conditions, limit: request.recent }, call);
    return memories
      .filter(({ timeMs }) => timeMs !== undefined)
      .map((memory) => ({ memory, tenant: request.tenant, score: 0 }));
  }

  private async relevant(
    request: RecallRequest,
    queries: readonly Query[],
    k: number,
    call: Call,
  ): Promise<Recalled[]> {
    if (queries.length === 0) return [];
    for (
      let depth = Math.max(2 * k, queries.length > 1 ? FUSED_DEPTH : 0);
      ;
      depth = Math.min(depth * DEEPENING, GREATEST_DEPTH)
    ) {
      const rankings = await Promise.all(queries.map((query) => this.rank(request, query, depth, call)));
      const favoured = queries.some(({ isSemantic }) => isSemantic) ? undefined : request.tenant;
      const chosen = await new Pacer(call).run(chooseRelevant(rankings, k, favoured));
      if (chosen.length === k || depth === GREATEST_DEPTH || !rankings.some(({ isOpen }) => isOpen))
        return chosen;
    }
  }

  /** One search for each tenant, since they differ in the scopes that count. */
  private async rank(request: RecallRequest, query: Query, depth: number, call: Call): Promise<Ranking> {
    const { collection, halfLifeSeconds } = request;
    const { isSemantic, ...terms } = query;
    const tenants = [request.tenant, ...(request.includeShared && request.tenant !== SHARED ? [SHARED] : [])];
    const decay =
      halfLifeSeconds === undefined ? undefined : { path: PATHS.time, halfLifeSeconds, origin: '' };
    const answers = await Promise.all(
      tenants.map((tenant, nth) => {
        const scopes = nth > 0 && request.scopes.length > 0 ? [...request.scopes, ''] : request.scopes;
        const filter = filterOf({ ...conditionsOf({ ...request, scopes }), ...(isSemantic && HAS_VECTOR) });
        const search = { collection, tenants: [tenant], filter, decay, k: depth, offset: 0, vectors: [] };
        return this.searcher.search(
          { ...search, ...terms, withVector: false, allowPartial: false, explain: false },
          call,
        );
      }),
    );
    const all = answers.flatMap(({ hits }) => hits);
    // Each tenant's hits are in order already, which matters where decay has left equal scores.
    const hits = answers.length === 1 ? all : await new Pacer(call).run(selectBest(all, all.length));
    const isOpen = answers.some((answer) => answer.hits.length === depth);
    return { hits: isSemantic || isOpen || hits.length === 0 ? hits : [...hits, NO_MATCH], isOpen };
  }
}

function queriesOf({ query, vector }: RecallRequest, { settings }: CollectionSpec): Query[] {
  const hasWords = query.trim() !== '';
  const queries: Query[] = [];
  if (hasWords) checkText('query', query, settings.textFields);
  if (hasWords) queries.push({ isSemantic: false, text: query, textMode: 'keyword', vector: NO_FLOATS });
  if (vector.length > 0) queries.push({ isSemantic: true, text: '', vector });
  else if (hasWords && settings.embedder)
    queries.push({ isSemantic: true, text: query, textMode: 'semantic', vector: NO_FLOATS });
  return queries;
}
