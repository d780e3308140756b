import { createHash } from 'node:crypto';
import { existsSync, mkdirSync, readFileSync, renameSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { type DataSet, vectorAt } from './data-set';

/** The k nearest rows of each query, nearest first. No code of the product takes part in finding them. */
export interface ExactAnswers {
  k: number;
  rows: Uint32Array;
}

const FORMAT_VERSION = 1;

/** Less is nearer. Only the order among the points of one query means anything. */
function remoteness({ metric, base, queries }: DataSet, query: number, row: number): number {
  const [a, b] = [vectorAt(queries, query), vectorAt(base, row)];
  let [product, squares, differences] = [0, 0, 0];
  for (let i = 0; i < a.length; i++) {
    product += a[i]! * b[i]!;
    squares += b[i]! * b[i]!;
    differences += (a[i]! - b[i]!) ** 2;
  }
  if (metric === 'euclidean') return differences;
  return metric === 'dot' ? -product : -product / Math.sqrt(squares);
}

class Best {
  readonly rows: number[] = [];
  private readonly values: number[] = [];

  constructor(private readonly k: number) {}

  offer(row: number, value: number): void {
    const { rows, values, k } = this;
    if (values.length === k && value >= values[k - 1]!) return;
    const at = values.findLastIndex((kept) => kept <= value) + 1;
    values.splice(at, 0, value);
    rows.splice(at, 0, row);
    values.length = rows.length = Math.min(k, rows.length);
  }
}

/** Compares four queries with every point, in doubles. Four sums at once keep the processor busy. */
function scanFour(data: DataSet, first: number, squaredLengths: Float64Array, k: number): Best[] {
  const { values, dimension, count } = data.base;
  const block = new Float64Array(4 * dimension);
  const best = Array.from({ length: Math.min(4, data.queries.count - first) }, (_, lane) => {
    vectorAt(data.queries, first + lane).forEach((value, i) => (block[4 * i + lane] = value));
    return new Best(k);
  });
  const products = new Float64Array(4);
  for (let row = 0; row < count; row++) {
    let a = 0;
    let b = 0;
    let c = 0;
    let d = 0;
    for (let i = 0, at = row * dimension; i < block.length; i += 4, at++) {
      const value = values[at]!;
      a += value * block[i]!;
      b += value * block[i + 1]!;
      c += value * block[i + 2]!;
      d += value * block[i + 3]!;
    }
    products[0] = a;
    products[1] = b;
    products[2] = c;
    products[3] = d;
    const squares = squaredLengths[row]!;
    const offset = data.metric === 'euclidean' ? squares / 2 : 0;
    const scale = data.metric === 'cosine' ? 1 / Math.sqrt(squares) : 1;
    for (let lane = 0; lane < best.length; lane++) best[lane]!.offer(row, offset - products[lane]! * scale);
  }
  return best;
}

export function computeExactAnswers(data: DataSet, k: number): ExactAnswers {
  const squaredLengths = new Float64Array(data.base.count).map((_, row) =>
    vectorAt(data.base, row).reduce((sum, value) => sum + value * value, 0),
  );
  const rows = new Uint32Array(data.queries.count * k);
  for (let first = 0; first < data.queries.count; first += 4) {
    scanFour(data, first, squaredLengths, k).forEach((best, lane) => rows.set(best.rows, (first + lane) * k));
  }
  return { k, rows };
}

/** The cache is keyed by the vectors themselves, so changed data never meets old answers. */
export function cachedExactAnswers(data: DataSet, k: number, cacheFolder: string): ExactAnswers {
  const { metric, base, queries } = data;
  const hash = createHash('sha256').update(JSON.stringify([metric, k, base.dimension, base.count]));
  const key = hash.update(base.values).update(queries.values).digest('hex').slice(0, 32);
  const file = join(cacheFolder, `exact-v${FORMAT_VERSION}-${key}.u32`);
  if (existsSync(file)) {
    const bytes = new Uint8Array(readFileSync(file));
    if (bytes.length === queries.count * k * 4) return { k, rows: new Uint32Array(bytes.buffer) };
  }
  console.error(`Computing the exact answers to ${queries.count} queries; later runs reuse them`);
  const answers = computeExactAnswers(data, k);
  mkdirSync(cacheFolder, { recursive: true });
  writeFileSync(`${file}.${process.pid}`, answers.rows);
  renameSync(`${file}.${process.pid}`, file);
  return answers;
}

/** The mean share of the true k nearest that were found. A point that ties with the k-th counts; a repeat does not. */
export function recallOf(
  data: DataSet,
  { k, rows }: ExactAnswers,
  found: readonly (readonly number[])[],
): number {
  let correct = 0;
  found.forEach((hits, query) => {
    const truth = rows.subarray(query * k, (query + 1) * k);
    for (const row of new Set(hits.slice(0, k))) {
      if (truth.includes(row) || remoteness(data, query, row) <= remoteness(data, query, truth[k - 1]!))
        correct++;
    }
  });
  return correct / (k * data.queries.count);
}
