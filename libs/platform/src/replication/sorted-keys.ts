/**
 * A growing set of strings that can be read in order. They are kept in sorted runs, each more than twice as long
 * as the next, so that reads between additions cost O(log² n) and a set that is never read is never sorted.
 */
export class SortedKeys {
  private readonly runs: string[][] = [];
  private unsorted: string[] = [];

  /** The key must be new. */
  add(key: string): void {
    this.unsorted.push(key);
  }

  /** The first `limit` accepted keys from `gte` up to `lt`. */
  first(gte: string, lt: string, limit: number, accepts: (key: string) => boolean): string[] {
    this.sort();
    const found: string[] = [];
    for (const run of this.runs) {
      const most = found.length + limit;
      for (let at = seek(run, gte); at < run.length && run[at]! < lt && found.length < most; at++) {
        if (accepts(run[at]!)) found.push(run[at]!);
      }
    }
    return found.sort().slice(0, limit);
  }

  private sort(): void {
    let run = this.unsorted;
    if (run.length === 0) return;
    this.unsorted = [];
    while ((this.runs.at(-1)?.length ?? Infinity) <= 2 * run.length) run = this.runs.pop()!.concat(run);
    this.runs.push(run.sort());
  }
}

function seek(run: readonly string[], key: string): number {
  let low = 0;
  for (let high = run.length; low < high;) {
    const middle = (low + high) >>> 1;
    if (run[middle]! < key) low = middle + 1;
    else high = middle;
  }
  return low;
}
