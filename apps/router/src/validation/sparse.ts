import { compareIds } from '@nearcast/engine';
import { LIMITS } from '@nearcast/platform';
import type * as api from '@nearcast/proto';
import type { SparseVector } from '@nearcast/proto/internal';
import { checkCount, checkShortText } from './fields';
import { quote, Refusal } from './refusal';
import { checkFinite } from './vector';

/** In order of name, each with rising indices. One without values is kept. */
export function parseSparse(vectors: ReadonlyMap<string, api.SparseVector> | undefined): SparseVector[] {
  if (vectors === undefined) return [];
  checkCount('sparse', vectors.size, LIMITS.sparseVectors);
  return Array.from(vectors, ([name, vector]) => parseOne(name, vector)).sort((a, b) =>
    compareIds(a.name, b.name),
  );
}

function parseOne(name: string, { indices, values }: api.SparseVector): SparseVector {
  if (name === '') throw new Refusal(`sparse has an empty name, but each needs 1 to ${LIMITS.idBytes} bytes`);
  checkShortText('a name in sparse', name);
  const field = `sparse[${quote(name)}]`;
  if (indices.length !== values.length) {
    throw new Refusal(`${field} has ${indices.length} indices, but ${values.length} values`);
  }
  checkCount(field, indices.length, LIMITS.sparseValues);
  checkFinite(`${field}.values`, values);
  if (indices.every((index, at) => at === 0 || indices[at - 1]! < index)) return { name, indices, values };

  // An index and its position fit one double, which the runtime sorts without calling back.
  const pairs = new Float64Array(indices.map((index, at) => index * LIMITS.sparseValues + at)).sort();
  const sorted: SparseVector = { name, indices: [], values: new Float32Array(values.length) };
  for (const pair of pairs) {
    const at = pair % LIMITS.sparseValues;
    const index = indices[at]!;
    if (index === sorted.indices.at(-1)) throw new Refusal(`${field}.indices has ${index} twice`);
    sorted.values[sorted.indices.length] = values[at]!;
    sorted.indices.push(index);
  }
  return sorted;
}
