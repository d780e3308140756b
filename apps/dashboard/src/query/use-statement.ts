import type { QueryResponse } from '@nearcast/client';
import { useQuery, type UseQueryResult } from '@tanstack/react-query';
import { parseObject } from '../api/typed-input';
import type { Scope } from '../collections/scope';
import { useParameters } from '../ui/address';
import { mistakeIn } from './mistake';

/** The word, behind any comments. */
const EXPLAINED = /^(?:\s|-- .*\n|\/\*(?:[^*]|\*(?!\/))*\*\/)*explain\b/i;

/** A statement as its form and its address have it. */
export interface Question {
  statement: string;
  /** A JSON object, or nothing. */
  params: string;
}

export interface Answer extends QueryResponse {
  isPlan: boolean;
  elapsedMs: number;
}

export interface Statement {
  question: Question;
  /** Undefined until there is a statement. */
  answer: UseQueryResult<Answer> | undefined;
  ask: (question: Question, mode: 'run' | 'explain') => void;
}

/** Runs the statement that the address holds. */
export function useStatement({ collection, tenant, points }: Scope): Statement {
  const [parameters, change] = useParameters();
  const { params = '', explain = '' } = parameters;
  // As the editor would hold it.
  const statement = (parameters.statement ?? '').replace(/\r\n?/g, '\n');
  const answer = useQuery({
    queryKey: ['statement', collection.name, tenant, statement, params, explain],
    enabled: statement !== '',
    // A result may be large.
    structuralSharing: false,
    gcTime: 0,
    async queryFn({ signal }): Promise<Answer> {
      const values = params.trim() === '' ? undefined : parseObject('The parameters field', params);
      const isExplained = EXPLAINED.test(statement);
      const ahead = explain !== '' && !isExplained ? ['EXPLAIN'] : [];
      const startMs = performance.now();
      try {
        const response = await points.query([...ahead, statement].join('\n'), values, { signal });
        return { ...response, isPlan: isExplained || explain !== '', elapsedMs: performance.now() - startMs };
      } catch (error) {
        throw mistakeIn(statement, (error as Error).message, ahead.length) ?? error;
      }
    },
  });
  const ask: Statement['ask'] = (question, mode) => {
    const next = { ...question, explain: mode === 'explain' ? 'yes' : '' };
    if (next.statement === statement && next.params === params && next.explain === explain)
      void answer.refetch();
    change({ ...next, pages: '' });
  };
  return { question: { statement, params }, answer: statement === '' ? undefined : answer, ask };
}
