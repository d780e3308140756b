import type { ReactNode } from 'react';
import type { Scope } from '../collections/scope';
import { Empty, Loading, Problem } from '../ui/states';
import { Mistake } from './mistake';
import { QueryForm } from './query-form';
import { Result } from './result';
import { type Statement, useStatement } from './use-statement';

/** The characters that an excerpt has on each side of a mistake. */
const CONTEXT = 60;

export function QueryTab(scope: Scope): ReactNode {
  const statement = useStatement(scope);
  return (
    <>
      <QueryForm scope={scope} statement={statement} />
      <Outcome {...statement} />
    </>
  );
}

function Outcome({ question, answer }: Statement): ReactNode {
  if (answer === undefined)
    return <Empty title="No query yet">Write a statement, or start from an example.</Empty>;
  const { data, error, isFetching, refetch } = answer;
  if (error === null || isFetching)
    return data && !isFetching ? <Result answer={data} /> : <Loading>Running…</Loading>;
  if (!(error instanceof Mistake)) return <Problem error={error} retry={() => void refetch()} />;
  const { statement } = question;
  const { start, end } = error;
  return (
    <>
      <Problem error={error} />
      <code className="excerpt">
        {statement
          .slice(Math.max(0, start - CONTEXT), start)
          .split('\n')
          .at(-1)}
        <mark>{statement.slice(start, end) || ' '}</mark>
        {statement.slice(end, end + CONTEXT).split('\n')[0]}
      </code>
    </>
  );
}
