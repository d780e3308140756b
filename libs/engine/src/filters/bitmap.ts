/** Number n is bit (n & 31) of word (n >>> 5), as the kernel reads it. Numbers past the end are not in it. */
export type Bitmap = Uint32Array;

export const NO_BITS: Bitmap = new Uint32Array(0);

export function emptyBitmap(size: number): Bitmap {
  return new Uint32Array((size + 31) >>> 5);
}

export function hasBit(bits: Bitmap, n: number): boolean {
  return n >>> 5 < bits.length && (bits[n >>> 5]! & (1 << n)) !== 0;
}

export function setBit(bits: Bitmap, n: number): void {
  if (n >>> 5 < bits.length) bits[n >>> 5]! |= 1 << n;
}

export function clearBit(bits: Bitmap, n: number): void {
  if (n >>> 5 < bits.length) bits[n >>> 5]! &= ~(1 << n);
}

export function countBits(bits: Bitmap): number {
  let count = 0;
  for (let i = 0; i < bits.length; i++) {
    const word = bits[i]! | 0;
    const pairs = (word - ((word >>> 1) & 0x55555555)) | 0;
    const nibbles = (pairs & 0x33333333) + ((pairs >>> 2) & 0x33333333);
    count += Math.imul((nibbles + (nibbles >>> 4)) & 0x0f0f0f0f, 0x01010101) >>> 24;
  }
  return count;
}

// These three change `target`, which keeps its length, and return it.

export function intersect(target: Bitmap, other: Bitmap): Bitmap {
  const shared = Math.min(target.length, other.length);
  for (let i = 0; i < shared; i++) target[i]! &= other[i]!;
  return target.fill(0, shared);
}

export function unite(target: Bitmap, other: Bitmap): Bitmap {
  const shared = Math.min(target.length, other.length);
  for (let i = 0; i < shared; i++) target[i]! |= other[i]!;
  return target;
}

export function subtract(target: Bitmap, other: Bitmap): Bitmap {
  const shared = Math.min(target.length, other.length);
  for (let i = 0; i < shared; i++) target[i]! &= ~other[i]!;
  return target;
}

/** The numbers in the bitmap, rising, in groups that each come from at most `wordsPerGroup` words. */
export function* groupsOf(bits: Bitmap, wordsPerGroup = 16): Iterable<number[]> {
  for (let i = 0; i < bits.length;) {
    while (i < bits.length && bits[i] === 0) i++;
    const group: number[] = [];
    for (const end = Math.min(bits.length, i + wordsPerGroup); i < end; i++) {
      for (let word = bits[i]! | 0; word !== 0; word &= word - 1) group.push(32 * i + lowestBit(word));
    }
    if (group.length > 0) yield group;
  }
}

export function lowestBit(word: number): number {
  return 31 - Math.clz32(word & -word);
}

/** A bitmap that grows as needed and knows its count. It takes no memory before its first member. */
export class SlotSet {
  bits = NO_BITS;
  size = 0;

  static of(bits: Bitmap): SlotSet {
    const set = new SlotSet();
    set.bits = bits;
    set.size = countBits(bits);
    return set;
  }

  add(slot: number): void {
    if (hasBit(this.bits, slot)) return;
    if (slot >>> 5 >= this.bits.length) this.bits = unite(emptyBitmap(1.5 * slot + 64), this.bits);
    setBit(this.bits, slot);
    this.size++;
  }

  delete(slot: number): void {
    if (!hasBit(this.bits, slot)) return;
    clearBit(this.bits, slot);
    this.size--;
  }
}

/** `values` if it has this position, or else a longer copy whose new places hold `blank`. */
export function withRoom<Values extends Float64Array | Int32Array>(
  values: Values,
  position: number,
  blank: number,
): Values {
  if (position < values.length) return values;
  const grown = new (values.constructor as new (length: number) => Values)(Math.ceil(1.5 * position) + 16);
  grown.set(values);
  grown.fill(blank, values.length);
  return grown;
}
