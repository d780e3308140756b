import { Contents } from './contents';
import type { Check, IndexContext, Owner } from './context';
import type { Block } from './packs/block';
import type { Draft } from './packs/block-writer';
import type { Frame, FrameReader } from './packs/frames';
import { NO_SLOT } from './point-table';
import { reasonToRebuild, unindexedNodes } from './rebuild';
import { digestOf } from './settings';
import { timeSlice } from './time-slice';
import { uncalibratedShare } from './tuning';
import type { PartitionSettings } from './types';
import { restoreVectors, saveVectors } from './vector-checkpoint';
import type { VectorIndex } from './vector-index';

// A block is the frames of the vectors (none for dimension 0), then of the points, then of the attributes.

const NODES_PER_STEP = 16_384;

export function unindexedOf({ index, attributes }: Contents, settings: PartitionSettings): number {
  return unindexedNodes(index, settings) + attributes.unindexed;
}

/** Whether it has indexing to do that does not wait for a pause in the writes. */
export function isUnfinished(
  context: IndexContext,
  contents: Contents,
  settings: PartitionSettings,
): boolean {
  const { index } = contents;
  return (
    unindexedOf(contents, settings) > 0 ||
    reasonToRebuild(context, index, settings) !== undefined ||
    (index !== undefined && uncalibratedShare(index) === Infinity)
  );
}

/**
 * Changes go on while its frames are read, so a point that changes meanwhile may be saved old, new or not at all.
 * That is harmless: a load replays every change after the log index that is noted here.
 */
export function draftCheckpoint(
  context: IndexContext,
  contents: Contents,
  { key, settings, source }: Owner,
  check: Check,
): Draft {
  const { points, index, attributes, logIndex } = contents;
  let earliestExpiryMs = Infinity;
  let unindexed = 0;
  let wasUnfinished = false;

  async function* frames(): AsyncIterable<Frame> {
    check();
    earliestExpiryMs = points.earliestExpiryMs;
    unindexed = unindexedOf(contents, settings);
    wasUnfinished = isUnfinished(context, contents, settings);
    const vectors = index && saveVectors(index, check);
    if (vectors) yield* vectors.frames;
    yield* points.save(vectors?.nodes ?? 0, check);
    yield* attributes.save(check);
  }

  return {
    key,
    check,
    expectedBytes: contents.memoryBytes + points.payloadBytes + 4 * settings.dimension * points.size,
    frames: frames(),
    describe: () => ({
      facts: {
        logIndex,
        latestLogIndex: source.logIndex(),
        points: points.size,
        memoryBytes: contents.memoryBytes,
        earliestExpiryMs,
        settingsDigest: digestOf(settings),
        hasAttributes: attributes.hasPostings || attributes.fieldIndexes.length > 0,
        hasDeadVectors: contents.deadVectors > 0,
        isUnfinished: wasUnfinished,
      },
      state: unindexed > 0 || index?.calibration ? { unindexed, calibration: index?.calibration } : undefined,
    }),
  };
}

/** The vector index keeps the settings that it was saved with; only the kind of vector must be the wanted one. */
export async function readCheckpoint(
  context: IndexContext,
  block: Block,
  frames: FrameReader,
  settings: PartitionSettings,
): Promise<Contents> {
  const index = settings.dimension > 0 ? await restoreVectors(context, frames, settings) : undefined;
  const contents = new Contents(context, settings, index);
  try {
    await contents.points.restore(frames, index?.nodes.size() ?? 0);
    if (index) await killUnused(contents, index);
    if (block.hasDeadVectors) contents.deadVectors++;
    await contents.attributes.restore(frames);
    return contents;
  } catch (error) {
    await contents.dispose();
    throw error;
  }
}

async function killUnused(contents: Contents, { nodes }: VectorIndex): Promise<void> {
  for (let node = 0, end = nodes.size(); node < end; node++) {
    if (node % NODES_PER_STEP === NODES_PER_STEP - 1) await timeSlice.pace();
    if (contents.points.firstSlotOf(node) !== NO_SLOT) continue;
    nodes.kill(node);
    contents.deadVectors++;
  }
}
