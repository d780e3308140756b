import type { Collection, Quality, SearchResponse } from '@nearcast/client';
import { useQuery, type UseQueryResult } from '@tanstack/react-query';
import { parseFilter, parseVector } from '../api/typed-input';
import type { Scope } from '../collections/scope';
import { readPoint } from '../points/point-dialog';
import { useParameters } from '../ui/address';

export type QueryKind = 'meaning' | 'point' | 'text' | 'vector';
export const QUALITIES: Quality[] = ['fast', 'balanced', 'accurate', 'exact'];

/** A search as its form and its address have it. */
export interface Question {
  by: QueryKind;
  query: string;
  filter: string;
  /** Further tenants, one a line. */
  also: string;
  quality: Quality;
  k: string;
}

export interface Answer extends SearchResponse {
  /** What was searched for, unless that was a text. */
  vector: Float32Array | undefined;
}

export function kindsFor({ dimension, textFields, embedder }: Collection): QueryKind[] {
  const kinds: QueryKind[] = [];
  if (embedder) kinds.push('meaning');
  if (textFields.length > 0) kinds.push('text');
  return dimension > 0 ? [...kinds, 'point', 'vector'] : kinds;
}

/** With an embedder, the server searches a text by its meaning too. */
export function usesVectors(by: QueryKind, { embedder }: Collection): boolean {
  return by !== 'text' || embedder !== undefined;
}

export interface Search {
  question: Question;
  /** Undefined until there is a query. */
  answer: UseQueryResult<Answer> | undefined;
  ask: (changes: Partial<Question>) => void;
}

/** Runs the search that the address describes. */
export function useSearch({ collection, tenant, points }: Scope, withVector: boolean): Search {
  const [parameters, change] = useParameters();
  const kinds = kindsFor(collection);
  const { query = '', filter = '', also = '', k = '10' } = parameters;
  const by = kinds.find((kind) => kind === parameters.by) ?? kinds[0] ?? 'text';
  const quality = QUALITIES.find((one) => one === parameters.quality) ?? 'balanced';
  const question = { by, query, filter, also, quality, k };

  const answer = useQuery({
    queryKey: ['search', collection.name, tenant, question, withVector],
    enabled: query !== '',
    structuralSharing: false,
    async queryFn({ signal }): Promise<Answer> {
      const tenants =
        tenant === undefined ? undefined : [...new Set([tenant, ...also.split('\n').filter(Boolean)])];
      const request = { tenants, filter: parseFilter(filter), k: Number(k), withVector, explain: true };
      let vector: Float32Array | undefined;
      if (by === 'vector') vector = parseVector(query);
      if (by === 'point') ({ vector } = await readPoint(points, query, signal));
      const textMode = by === 'meaning' ? ('semantic' as const) : undefined;
      const sought = vector ? { vector } : { text: query, textMode };
      const effort = usesVectors(by, collection) ? { quality } : {};
      return { ...(await points.search({ ...request, ...sought, ...effort }, { signal })), vector };
    },
  });
  const ask = (changes: Partial<Question>): void => {
    const isRepeat = JSON.stringify({ ...question, ...changes }) === JSON.stringify(question);
    if (isRepeat && query !== '') void answer.refetch();
    else change(changes);
  };
  return { question, answer: query === '' ? undefined : answer, ask };
}
