/** What a RecencyList keeps in each of its items. An item is in one list at most. */
export interface Linked<T extends Linked<T>> {
  list: RecencyList<T> | undefined;
  older: T | undefined;
  newer: T | undefined;
}

/** Items from the least to the most recently used. A use, which every query makes, allocates and hashes nothing. */
export class RecencyList<T extends Linked<T>> {
  private oldest: T | undefined;
  private newest: T | undefined;

  /** Moves the item here, from whichever list it is in. */
  makeNewest(item: T): void {
    if (item === this.newest) return;
    item.list?.remove(item);
    item.list = this;
    item.older = this.newest;
    if (this.newest) this.newest.newer = item;
    else this.oldest = item;
    this.newest = item;
  }

  remove(item: T): void {
    const { older, newer } = item;
    if (older) older.newer = newer;
    else this.oldest = newer;
    if (newer) newer.older = older;
    else this.newest = older;
    item.list = item.older = item.newer = undefined;
  }

  *[Symbol.iterator](): Iterator<T> {
    for (let item = this.oldest; item; item = item.newer) yield item;
  }
}
