import type { JsonValue } from '@nearcast/proto';
import type { Rows } from '../plan/plan';
import type { Charge } from './aggregates';
import type { Evaluator, Row } from './evaluator';
import { canonical, compareValues, weigh } from './values';

interface Kept {
  values: JsonValue[];
  keys: JsonValue[];
  arrival: number;
  /** With DISTINCT, the values as text. */
  name: string;
  bytes: number;
}

/**
 * Keeps the first rows of an order. An entry is a row's values and its sort keys. They lie in a heap with the last on
 * top, so no step takes long however many are kept.
 */
export class RowCollector {
  private readonly heap: Kept[] = [];
  /** Of the rows that are kept. One that has been pushed out cannot come back, since its repeat ranks no better. */
  private readonly names = new Set<string>();
  private arrivals = 0;
  private readonly evaluate: (row: Row) => JsonValue[];

  constructor(
    private readonly shape: Rows,
    evaluator: Evaluator,
    private readonly charge: Charge,
  ) {
    this.evaluate = evaluator.values([...shape.values, ...shape.order.map(({ term }) => term)]);
  }

  get size(): number {
    return this.heap.length;
  }

  add(row: Row): void {
    const values = this.evaluate(row);
    const keys = values.splice(this.shape.values.length);
    this.merge([values, keys]);
  }

  merge([values, keys]: JsonValue[][]): void {
    const { heap, names, shape } = this;
    const kept: Kept = { values: values!, keys: keys!, arrival: this.arrivals++, name: '', bytes: 0 };
    if (heap.length >= shape.keep && (heap.length === 0 || this.compare(kept, heap[0]!) > 0)) return;
    if (shape.isDistinct) {
      if (names.has((kept.name = canonical(kept.values)))) return;
      names.add(kept.name);
    }
    if (heap.length >= shape.keep) this.takeLast();
    this.charge((kept.bytes = weigh(kept.values) + weigh(kept.keys) + weigh(kept.name)));
    let at = heap.length;
    for (
      let parent = (at - 1) >> 1;
      at > 0 && this.compare(heap[parent]!, kept) < 0;
      parent = (at - 1) >> 1
    ) {
      heap[at] = heap[parent]!;
      at = parent;
    }
    heap[at] = kept;
  }

  entries(): JsonValue[][][] {
    return this.heap.map(({ values, keys }) => [values, keys]);
  }

  /** Removes the last row, and returns its values. */
  takeLast(): JsonValue[] {
    const { heap } = this;
    const last = heap[0]!;
    const moved = heap.pop()!;
    let at = 0;
    for (let child = 1; child < heap.length; child = 2 * at + 1) {
      if (child + 1 < heap.length && this.compare(heap[child + 1]!, heap[child]!) > 0) child++;
      if (this.compare(heap[child]!, moved) < 0) break;
      heap[at] = heap[child]!;
      at = child;
    }
    if (heap.length > 0) heap[at] = moved;
    this.names.delete(last.name);
    this.charge(-last.bytes);
    return last.values;
  }

  private compare(a: Kept, b: Kept): number {
    const { order } = this.shape;
    for (let nth = 0; nth < order.length; nth++) {
      const [left, right] = [a.keys[nth] ?? null, b.keys[nth] ?? null];
      const found = compareValues(left, right);
      if (found === 0) continue;
      const { isDescending, nullsFirst } = order[nth]!;
      return (left === null || right === null ? !nullsFirst : isDescending) ? -found : found;
    }
    return a.arrival - b.arrival;
  }
}
