import { compareIds } from '../ranking';

export interface Scored {
  slot: number;
  id: string;
  score: number;
}

export function compareScored(a: Scored, b: Scored): number {
  return b.score - a.score || compareIds(a.id, b.id);
}

/** The best `limit` of the points offered: a binary heap with the worst at its root. */
export class Best {
  readonly kept: Scored[] = [];

  constructor(private readonly limit: number) {}

  /** Once the heap is full, every point that it turned away or let go ranks behind this one. */
  get floor(): Scored | undefined {
    return this.kept.length < this.limit ? undefined : this.kept[0];
  }

  offer(point: Scored): void {
    const { kept, floor } = this;
    let at = floor ? 0 : kept.length;
    if (!floor) {
      for (; at > 0 && compareScored(point, kept[(at - 1) >>> 1]!) > 0; at = (at - 1) >>> 1) {
        kept[at] = kept[(at - 1) >>> 1]!;
      }
    } else {
      if (compareScored(point, floor) > 0) return;
      for (let child = 1; child < kept.length; at = child, child = 2 * at + 1) {
        if (child + 1 < kept.length && compareScored(kept[child + 1]!, kept[child]!) > 0) child++;
        if (compareScored(kept[child]!, point) < 0) break;
        kept[at] = kept[child]!;
      }
    }
    kept[at] = point;
  }
}
