import type { Hit } from './types';

type Ranked = Pick<Hit, 'id' | 'score' | 'distance'>;

/** Moves surrogates above the rest of the basic plane, where the code points that they spell belong. */
function codePointRank(unit: number): number {
  if (unit < 0xd800) return unit;
  return unit < 0xe000 ? unit + 0x2000 : unit - 0x800;
}

/** Orders ids by their UTF-8 bytes, as LevelDB does. JavaScript's own `<` compares UTF-16 units. */
export function compareIds(a: string, b: string): number {
  const shared = Math.min(a.length, b.length);
  for (let i = 0; i < shared; i++) {
    const left = a.charCodeAt(i);
    const right = b.charCodeAt(i);
    if (left !== right) return codePointRank(left) - codePointRank(right);
  }
  return a.length - b.length;
}

/** The one ranking order, best first. Distance comes second because rounding can give two distances one score. */
export function compareHits(a: Ranked, b: Ranked): number {
  return b.score - a.score || a.distance - b.distance || compareIds(a.id, b.id);
}
