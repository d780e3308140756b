/** Whether a bit from `first` to `last`, both included, is set. */
export function hasBitBetween(bitmap: Uint32Array, first: number, last: number): boolean {
  const lastWord = last >>> 5;
  let word = first >>> 5;
  let bits = bitmap[word]! & (-1 << first);
  for (; word < lastWord; bits = bitmap[++word]!) if (bits !== 0) return true;
  return (bits & (-1 >>> (31 - (last & 31)))) !== 0;
}
