import type { Scope } from '../state/layout';

/** Cuts a list wherever the collection or the tenant changes. */
export function runsOf<T extends Scope>(items: readonly T[]): T[][] {
  const runs: T[][] = [];
  for (const item of items) {
    const run = runs.at(-1);
    if (run?.[0]?.collection === item.collection && run[0].tenant === item.tenant) run.push(item);
    else runs.push([item]);
  }
  return runs;
}
