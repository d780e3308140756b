/** The query language without I/O: a statement is parsed, planned, and run over rows that the caller brings. */
import type { Statement } from './syntax/tree';

export { explain, isCount } from './plan/explain';
export { LABELS } from './plan/pattern';
export type { Fragment, Join, Needs, Plan, Ranking, Source, Step } from './plan/plan';
export { planStatement, type Table } from './plan/planner';
export { Evaluator, type Row } from './run/evaluator';
export { FragmentRun } from './run/fragment-run';
export { contentsOf, pointDecoder, type StoredPoint } from './run/points';
export { Result } from './run/result';
export { idOf, weigh } from './run/values';
export { collectionsOf, type Statement } from './syntax/tree';

/** Loads the grammar at its first use, so that a process which parses nothing starts without it. */
export async function parseStatement(text: string): Promise<Statement> {
  return (await import('./syntax/parse')).parse(text);
}
