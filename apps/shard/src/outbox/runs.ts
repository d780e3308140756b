/** Cuts a list wherever the collection changes. */
export function runsOf<T extends { collection: number }>(items: readonly T[]): T[][] {
  const runs: T[][] = [];
  for (const item of items) {
    const run = runs.at(-1);
    if (run?.[0]?.collection === item.collection) run.push(item);
    else runs.push([item]);
  }
  return runs;
}
