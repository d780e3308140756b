import { createHash } from 'node:crypto';
import { appendFileSync, mkdirSync, readFileSync, statSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { BenchError, type Vectors } from './data-set';
import { holdOut } from './held-out';
import type { Embedder } from './mini-lm';

const BATCH_TEXTS = 16;
const PROGRESS_TEXTS = 4096;

/**
 * Embeds the texts once. The file in `cacheFolder` holds their vectors from the shortest text to the longest, so
 * a batch needs little padding, and a run that was interrupted goes on from the file's last whole vector.
 */
export async function embedSentences(
  texts: readonly string[],
  embedder: Embedder,
  cacheFolder: string,
): Promise<{ base: Vectors; queries: Vectors }> {
  const { dimension } = embedder;
  const vectorBytes = 4 * dimension;
  const digest = createHash('sha256').update(texts.join('\n')).digest('hex').slice(0, 32);
  const file = join(cacheFolder, `vectors-v1-${digest}.f32`);
  const tokens = texts.map((text) => text.match(/\w{1,9}|\S/g)?.length ?? 0);
  const order = texts.map((_, row) => row).sort((a, b) => tokens[a]! - tokens[b]! || a - b);

  mkdirSync(cacheFolder, { recursive: true });
  appendFileSync(file, '');
  const done = Math.floor(statSync(file).size / vectorBytes);
  if (done < texts.length) truncateSync(file, done * vectorBytes);
  for (let from = done; from < texts.length; from += BATCH_TEXTS) {
    if ((from - done) % PROGRESS_TEXTS === 0)
      console.error(`Embedding sentences: ${from} of ${texts.length}`);
    const vectors = await embedder.embed(order.slice(from, from + BATCH_TEXTS).map((row) => texts[row]!));
    appendFileSync(file, new Uint8Array(vectors.buffer, vectors.byteOffset, vectors.byteLength));
  }

  const values = new Float32Array(new Uint8Array(readFileSync(file)).buffer);
  if (values.length !== texts.length * dimension) {
    throw new BenchError(`${file} is too long, as when two runs write it at once. Delete it.`);
  }
  const places = new Uint32Array(texts.length);
  order.forEach((row, place) => (places[row] = place));
  return holdOut(texts.length, dimension, (row) =>
    values.subarray(places[row]! * dimension, (places[row]! + 1) * dimension),
  );
}
