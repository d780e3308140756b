import { isBitMetric } from './bits';
import type { Check, IndexContext } from './context';
import type { NativeIndex } from './native';
import { mean, PROBE_K, probeAll, recallOf, spreadNodes } from './probes';
import type { IndexSettings } from './types';
import type { VectorIndex } from './vector-index';

/** Fewer vectors are too few to train on, and quick to scan as they are. */
const MIN_CODED_NODES = { int8: 256, binary: 256, rabitq: 256, product: 1024, float32: Infinity };
/** An int8 code of fewer dimensions is no smaller than the vector. */
const MIN_INT8_DIMENSION = 9;
const OUTGROWN_FACTOR = 4;

const JUDGED_NODES = 128;
const MIN_FRESH_FIDELITY = 0.97;
/** Below what is demanded of fresh codes, so that one rebuild does not lead straight to the next. */
const MIN_KEPT_FIDELITY = 0.93;
/** Coarse codes are made anew once their errors are this many times what a fresh model gives. */
const MAX_ERROR_RATIO = 1.2;

function wantsCodes({ backend }: IndexContext, settings: IndexSettings, liveNodes: number): boolean {
  if (backend !== 'native' || isBitMetric(settings.metric)) return false;
  if (settings.quantization === 'int8' && settings.dimension < MIN_INT8_DIMENSION) return false;
  return liveNodes >= MIN_CODED_NODES[settings.quantization];
}

/** Whether the index has codes that only estimate, so that even a scan of them can miss. */
export function hasCoarseCodes({ shape }: VectorIndex): boolean {
  return shape.model.length > 0 && shape.settings.quantization !== 'int8';
}

/** A model that suits the live nodes; empty if they should have no codes. */
export async function trainCodes(
  context: IndexContext,
  nodes: NativeIndex,
  settings: IndexSettings,
): Promise<Float32Array> {
  return wantsCodes(context, settings, nodes.liveCount())
    ? nodes.train(settings.quantization)
    : new Float32Array(0);
}

/** For an index without a graph, which costs little to rebuild. */
export function hasOutgrownCodes(
  context: IndexContext,
  index: VectorIndex,
  settings: IndexSettings,
): boolean {
  const { model, chosenAtNodes } = index.shape;
  const live = index.nodes.liveCount();
  if (!wantsCodes(context, settings, live)) return false;
  const wasTooSmall = model.length === 0 && !wantsCodes(context, settings, chosenAtNodes);
  return wasTooSmall || live >= OUTGROWN_FACTOR * chosenAtNodes;
}

/** Only a graph of int8 codes is linked by them, and so is no better than they are. */
function isLinkedByCodes(index: VectorIndex): boolean {
  return index.graph?.kind === 'graph' && index.shape.model.length > 0 && !hasCoarseCodes(index);
}

/** Whether a new index, which holds its nodes but has linked none, should keep its codes. */
export async function areCodesFit(index: VectorIndex, check: Check): Promise<boolean> {
  return !isLinkedByCodes(index) || (await measureFidelity(index.nodes, check)) >= MIN_FRESH_FIDELITY;
}

/** Whether data that came after training has drifted from the model, or has shown it to be a poor one. */
export async function areCodesStale(index: VectorIndex, check: Check): Promise<boolean> {
  const { nodes, shape } = index;
  if (nodes.size() <= shape.chosenAtNodes) return false;
  if (isLinkedByCodes(index)) return (await measureFidelity(nodes, check)) < MIN_KEPT_FIDELITY;
  if (!hasCoarseCodes(index)) return false;
  const model = await nodes.train(shape.settings.quantization);
  check();
  if (model.length === 0) return false;
  return (await nodes.compareModel(model, spreadNodes(nodes.size(), JUDGED_NODES))) > MAX_ERROR_RATIO;
}

/** The share of the true 10 nearest that int8 codes alone rank among the first 20. */
async function measureFidelity(index: NativeIndex, check: Check): Promise<number> {
  const end = index.size();
  const nodes = spreadNodes(end, JUDGED_NODES);
  if (nodes.length === 0) return 1;
  const exact = await probeAll(nodes, (batch) => index.probe(batch, { k: PROBE_K, end }), check);
  const options = { k: 2 * PROBE_K, end, trustCodes: true };
  const coded = await probeAll(nodes, (batch) => index.probe(batch, options), check);
  return mean(coded.map((found, i) => recallOf(found, exact[i]!)));
}
