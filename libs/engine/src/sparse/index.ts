import type { Check } from '../context';
import { bitsOfFloat, floatOfBits } from '../postings/encoding';
import { InvertedIndex } from '../postings/inverted-index';
import type { ScoredQuery } from '../postings/max-score';
import type { Traits } from '../postings/posting-lists';
import { restoreDocuments, saveDocuments, type Sections } from '../postings/section';
import type { SparseVector } from '../types';

const VALUE_RANGE: Traits = { high: floatOfBits, low: floatOfBits };

function keyOf(name: string, index: number): string {
  return String.fromCharCode(index >>> 16, index & 0xffff) + name;
}

function product(weight: number, value: number): number {
  return weight * floatOfBits(value);
}

function greatestProduct(weight: number, high: number, low: number): number {
  return weight * (weight < 0 ? low : high);
}

/** The dot product with the stored vector of the same name. */
export function dotProductQuery({ name, indices, values }: SparseVector): ScoredQuery {
  const terms = indices
    .map((index, i) => ({ key: keyOf(name, index), weight: values[i]! }))
    .sort((a, b) => Math.abs(b.weight) - Math.abs(a.weight));
  return { terms, score: product, bound: greatestProduct };
}

/** The sparse vectors of a partition. A term is a name and an index, and a posting's value the bits of a float32. */
export class SparseIndex {
  readonly postings = new InvertedIndex(VALUE_RANGE);

  get memoryBytes(): number {
    return this.postings.memoryBytes;
  }

  /** Replaces what the slot had. The names are distinct. */
  put(slot: number, vectors: readonly SparseVector[] | undefined): void {
    const terms: string[] = [];
    const values: number[] = [];
    for (const vector of vectors ?? []) {
      vector.indices.forEach((index, i) => {
        terms.push(keyOf(vector.name, index));
        values.push(bitsOfFloat(vector.values[i]!));
      });
    }
    this.postings.put(slot, { terms, values, length: 0 });
  }

  remove(slot: number): void {
    this.postings.put(slot, undefined);
  }

  save(check: Check): AsyncIterable<Uint8Array> {
    return saveDocuments(this.postings, check);
  }

  restore(frames: Sections, isLive: (slot: number) => boolean): Promise<void> {
    return restoreDocuments(this.postings, frames, isLive);
  }
}
