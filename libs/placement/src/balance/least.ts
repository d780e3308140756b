/** The item with the lowest ranks, compared in turn. Of equals, the first. */
export function least<Item>(items: Iterable<Item>, ranksOf: (item: Item) => number[]): Item | undefined {
  let best: { item: Item; ranks: number[] } | undefined;
  for (const item of items) {
    const ranks = ranksOf(item);
    const at = ranks.findIndex((rank, nth) => rank !== best?.ranks[nth]);
    if (best === undefined || (at >= 0 && ranks[at]! < best.ranks[at]!)) best = { item, ranks };
  }
  return best?.item;
}
