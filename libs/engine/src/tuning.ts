import { calibrate, type Calibration, type Step, stepFor } from './calibration';
import { areCodesStale, hasCoarseCodes } from './codes';
import type { Check } from './context';
import type { VectorIndex } from './vector-index';

/** Up to this size, better recall costs microseconds. So only a fifth of a target's misses are allowed. */
const SMALL_INDEX_NODES = 5000;
const SMALL_INDEX_MISS_SHARE = 0.2;
/** Beyond this the few probes of a small index could vouch for nothing but an exact scan. */
const MAX_RAISED_TARGET = 0.996;

/** The recall that an index of this size aims at for a target. */
export function aimFor(target: number, nodes: number, walks: readonly Step[] = []): number {
  if (nodes > SMALL_INDEX_NODES) return target;
  const raised = Math.max(target, Math.min(MAX_RAISED_TARGET, 1 - SMALL_INDEX_MISS_SHARE * (1 - target)));
  if ((walks.at(-1)?.assured ?? 1) >= raised) return raised;
  // One bad probe among so few keeps any walk from assuring that, and a scan costs several walks.
  return walks.find(({ measured, assured }) => measured >= raised && assured >= target)?.assured ?? raised;
}

/** The nodes whose search can miss: those of the graph, or else those with coarse codes. */
function approximatedNodes(index: VectorIndex): number {
  if (index.graph) return index.graph.linked;
  return hasCoarseCodes(index) ? index.nodes.size() : 0;
}

/** By what share the index has grown since it was calibrated; 0 if it needs no calibration. */
export function uncalibratedShare(index: VectorIndex): number {
  const nodes = approximatedNodes(index);
  if (nodes === 0) return 0;
  return index.calibration ? nodes / index.calibration.nodes - 1 : Infinity;
}

/** Repairs and calibrates the index, unless its codes call for a rebuild. Then it sets `defect`. */
export async function tuneIndex(index: VectorIndex, check: Check): Promise<void> {
  if (approximatedNodes(index) === 0) return;
  if (await areCodesStale(index, check)) {
    index.defect = 'the codes no longer suit the data';
    return;
  }
  await index.graph?.repair();
  index.calibration = await calibrate(index, check);
}

/** The recall@10 that the probes had with what a search for this target uses; 1 for an exact scan. */
export function measuredRecall(calibration: Calibration | undefined, target: number): number {
  if (!calibration) return 1;
  const aim = aimFor(target, calibration.nodes, calibration.graph);
  return (stepFor(calibration.graph, aim) ?? stepFor(calibration.scan, aim))?.measured ?? 1;
}
