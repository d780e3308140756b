import type { VectorTable } from '../clustering';

/** Gives lists in the order of their centroids' promise for a query. Few are asked for, so they form a heap. */
export class NearestLists {
  private readonly distances: Float64Array;
  private readonly heap: Uint32Array;
  private left = 0;

  constructor(private readonly centroids: VectorTable) {
    this.distances = new Float64Array(centroids.rows);
    this.heap = new Uint32Array(centroids.rows);
  }

  get memoryBytes(): number {
    return this.distances.byteLength + this.heap.byteLength;
  }

  start(query: Float32Array): void {
    this.centroids.compareAll(query, 'relevance', this.distances);
    this.left = this.heap.length;
    for (let place = this.left - 1; place >= 0; place--) this.sink(place, place);
  }

  /** Undefined once all have been given. */
  next(): number | undefined {
    if (this.left === 0) return undefined;
    const nearest = this.heap[0]!;
    this.sink(this.heap[--this.left]!, 0);
    return nearest;
  }

  private sink(list: number, from: number): void {
    const { distances, heap, left } = this;
    const distance = distances[list]!;
    let place = from;
    for (let child = 2 * place + 1; child < left; child = 2 * place + 1) {
      if (child + 1 < left && distances[heap[child + 1]!]! < distances[heap[child]!]!) child++;
      if (distances[heap[child]!]! >= distance) break;
      heap[place] = heap[child]!;
      place = child;
    }
    heap[place] = list;
  }
}
