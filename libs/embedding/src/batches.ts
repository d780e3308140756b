/** Endpoints also limit the tokens of a whole request, and no token is shorter than a byte. */
export const BATCH_BYTES = 256 << 10;

/**
 * Groups the positions of the texts. A text above BATCH_BYTES goes alone. Texts of like length go together, because a
 * model pads each batch to its longest.
 */
export function batchesOf(texts: readonly string[], batchSize: number): number[][] {
  const sizes = texts.map((text) => Buffer.byteLength(text));
  const batches: number[][] = [];
  let bytes = Infinity;
  for (const position of [...sizes.keys()].sort((a, b) => sizes[a]! - sizes[b]!)) {
    bytes += sizes[position]!;
    if (bytes > BATCH_BYTES || batches.at(-1)!.length === batchSize) {
      batches.push([]);
      bytes = sizes[position]!;
    }
    batches.at(-1)!.push(position);
  }
  return batches;
}
