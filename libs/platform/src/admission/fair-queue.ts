/** First in, first out within a flow. The flows take turns, so a long one delays the others by one item each. */
export class FairQueue<Item extends { readonly flow: string }> {
  /** In the order of their turns. None is empty. */
  private readonly flows = new Map<string, Set<Item>>();
  private readonly byAge = new Set<Item>();

  get size(): number {
    return this.byAge.size;
  }

  get oldest(): Item | undefined {
    return firstOf(this.byAge);
  }

  sizeOf(flow: string): number {
    return this.flows.get(flow)?.size ?? 0;
  }

  add(item: Item): void {
    this.flows.set(item.flow, (this.flows.get(item.flow) ?? new Set<Item>()).add(item));
    this.byAge.add(item);
  }

  /** Returns whether it was there. */
  remove(item: Item): boolean {
    if (!this.byAge.delete(item)) return false;
    const items = this.flows.get(item.flow)!;
    items.delete(item);
    if (items.size === 0) this.flows.delete(item.flow);
    return true;
  }

  /** The queue must not be empty. */
  take(): Item {
    const items = firstOf(this.flows.values())!;
    const item = firstOf(items)!;
    this.remove(item);
    if (this.flows.delete(item.flow)) this.flows.set(item.flow, items);
    return item;
  }
}

function firstOf<Item>(items: Iterable<Item>): Item | undefined {
  for (const item of items) return item;
  return undefined;
}
