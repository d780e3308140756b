import { areCodesFit, hasOutgrownCodes, trainCodes } from './codes';
import type { Contents } from './contents';
import type { Check, IndexContext } from './context';
import { InvertedLists } from './ivf/inverted-lists';
import { tuneIndex } from './tuning';
import type { IndexSettings, PartitionSettings } from './types';
import { NO_MODEL, VectorIndex, type IndexShape } from './vector-index';

/** A scan of fewer codes is about as fast as a walk, and exact. */
export const GRAPH_POINTS = 2048;
/** A rebuild links four nodes for each one deleted. */
const MAX_DEAD_SHARE = 0.2;
const MAX_EXPECTED_DEAD_SHARE = 0.6;
const TOLERATED_DEAD_NODES = 16;
const ADOPTED_VALUES_PER_JOB = 4_000_000;
/** A tail this short costs a search little. */
const SHORT_TAIL = 512;
const CATCH_UP_ROUNDS = 3;

export function haveSameIndex(a: IndexSettings, b: IndexSettings): boolean {
  return (
    a.type === b.type &&
    a.m === b.m &&
    a.efConstruction === b.efConstruction &&
    a.quantization === b.quantization
  );
}

function wantsGraph(settings: IndexSettings, liveNodes: number): boolean {
  return settings.type !== 'flat' && liveNodes >= GRAPH_POINTS;
}

/** The nodes that wait for a graph, whether it exists yet or not. */
export function unindexedNodes(index: VectorIndex | undefined, settings: IndexSettings): number {
  if (!index) return 0;
  const live = index.nodes.liveCount();
  return !index.graph && wantsGraph(settings, live) ? live : index.tail;
}

/** Why the index should be rebuilt now, if it should. */
export function reasonToRebuild(
  context: IndexContext,
  index: VectorIndex | undefined,
  settings: IndexSettings & Pick<PartitionSettings, 'expectsDeletions'>,
): string | undefined {
  if (!index) return undefined;
  if (index.defect) return index.defect;
  if (!haveSameIndex(index.shape.settings, settings)) return 'the settings changed';
  const size = index.nodes.size();
  const live = index.nodes.liveCount();
  const deadShare = settings.expectsDeletions ? MAX_EXPECTED_DEAD_SHARE : MAX_DEAD_SHARE;
  if (size - live > Math.max(TOLERATED_DEAD_NODES, deadShare * size)) return 'many vectors were deleted';
  if (index.graph instanceof InvertedLists && index.graph.hasManyNewcomers) return 'many vectors were added';
  if (index.graph) return undefined;
  if (wantsGraph(settings, live))
    return `it is large enough for ${settings.type === 'ivf' ? 'lists' : 'a graph'}`;
  if (hasOutgrownCodes(context, index, settings)) return 'it has outgrown its codes';
  return undefined;
}

/**
 * Builds a new index of the live nodes while the present one serves, then switches to it. Nothing of a node that
 * was dead at the call survives, not even in a model or a centroid. Vectors in files are handed over, not copied.
 * If there is no graph to lose, the switch comes first and the new graph is linked in service.
 */
export async function rebuild(
  context: IndexContext,
  contents: Pick<Contents, 'index' | 'replaceIndex'>,
  settings: IndexSettings,
  check: Check,
): Promise<void> {
  const present = contents.index;
  if (!present) return;
  const chosenAtNodes = present.nodes.liveCount();
  const shape = { settings, hasGraph: wantsGraph(settings, chosenAtNodes), model: NO_MODEL, chosenAtNodes };
  const model = await trainCodes(context, present.nodes, settings);

  let successor = new VectorIndex(context, { ...shape, model });
  const startOver = async (simpler: IndexShape): Promise<void> => {
    const abandoned = successor;
    successor = new VectorIndex(context, simpler);
    await abandoned.nodes.dispose();
  };
  try {
    if (successor.graph instanceof InvertedLists) {
      const pause = (): Promise<void> => keepUp(present, check);
      const isBuilt = await successor.graph.build({ source: present.nodes, check, pause });
      if (!isBuilt) await startOver({ ...successor.shape, hasGraph: false });
    }
    await adopt(successor, present, check);
    if (!(await areCodesFit(successor, check))) {
      await startOver(shape);
      await adopt(successor, present, check);
    }
    if (successor.graph && present.graph?.linked) {
      await linkAside(successor, present, check);
      await tuneIndex(successor, check);
      await adopt(successor, present, check);
    }
    await successor.nodes.prepareWrites();
    check();
  } catch (error) {
    await successor.nodes.dispose();
    throw error;
  }
  await contents.replaceIndex(successor);
}

async function adopt(successor: VectorIndex, present: VectorIndex, check: Check): Promise<void> {
  const step = Math.ceil(ADOPTED_VALUES_PER_JOB / Math.max(64, present.shape.settings.dimension));
  for (let from = 0; from < present.nodes.size(); from += step) {
    check();
    await successor.nodes.adopt(present.nodes, from, from + step);
  }
}

/** The rounds are bounded, since writes may arrive faster than they can be linked. */
async function linkAside(successor: VectorIndex, present: VectorIndex, check: Check): Promise<void> {
  for (let round = 0; round < CATCH_UP_ROUNDS && successor.tail > SHORT_TAIL; round++) {
    while (successor.tail > 0) {
      await keepUp(present, check);
      await successor.link();
    }
    await adopt(successor, present, check);
  }
}

/** The index that serves goes on linking what is written, so that its searches stay quick. */
async function keepUp(present: VectorIndex, check: Check): Promise<void> {
  check();
  if (present.tail > SHORT_TAIL && !present.defect) await present.link();
}
