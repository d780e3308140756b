import type { NodeMask } from '../graphs/graph';
import type { PointTable } from '../point-table';
import { countBits, emptyBitmap, lowestBit, setBit, type Bitmap } from './bitmap';
import type { Steps } from './steps';

const WORDS_PER_STEP = 2048;

/** The nodes of these slots. A slot that was written meanwhile may add a node that has no matching point. */
export function* nodeMaskOf(points: PointTable, slots: Bitmap, nodeCount: number): Steps<NodeMask> {
  const nodes = emptyBitmap(nodeCount);
  for (let from = 0; from < slots.length; from += WORDS_PER_STEP) {
    if (from > 0) yield;
    markNodes(points, slots, from, Math.min(slots.length, from + WORDS_PER_STEP), nodes);
  }
  return { nodes, count: countBits(nodes) };
}

function markNodes(points: PointTable, slots: Bitmap, from: number, end: number, nodes: Bitmap): void {
  for (let i = from; i < end; i++) {
    for (let word = slots[i]! | 0; word !== 0; word &= word - 1)
      setBit(nodes, points.nodeAt(32 * i + lowestBit(word)));
  }
}
