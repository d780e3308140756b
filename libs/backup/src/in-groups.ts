const GROUP_SIZE = 8;

/** Maps a few items at a time, which hides the latency of a remote place without flooding it. */
export async function inGroups<T, R>(items: readonly T[], map: (item: T) => Promise<R>): Promise<R[]> {
  const results: R[] = [];
  for (let start = 0; start < items.length; start += GROUP_SIZE) {
    results.push(...(await Promise.all(items.slice(start, start + GROUP_SIZE).map(map))));
  }
  return results;
}
