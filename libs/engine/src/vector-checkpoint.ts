import type { Check, IndexContext } from './context';
import { UnusableBlockError } from './errors';
import type { Column, NativeIndex, SavedNodes } from './native';
import { asBytes, asFloat32s, END_OF_SECTION, type Frame, type FrameReader } from './packs/frames';
import { timeSlice } from './time-slice';
import type { Backend, IndexSettings } from './types';
import { VectorIndex, type IndexShape } from './vector-index';

/*
 * The frames of an index, under the version of its pack file:
 *   Header, model, span of vectors, span of facts, span of codes, graph..., end
 */

interface Header
  extends Omit<IndexShape, 'model'>, Pick<VectorIndex, 'generation' | 'calibration' | 'defect'> {
  backend: Backend;
  nodes: number;
  linked: number;
}

const COLUMNS = ['vectors', 'facts', 'codes'] as const;
const PIECE_BYTES = 1 << 20;
const MAX_PIECE_NODES = 16_384;

function nodesPerPiece(rowBytes: number): number {
  return Math.min(MAX_PIECE_NODES, Math.ceil(PIECE_BYTES / rowBytes));
}

/**
 * The frames of the nodes that the index has now, live or dead, and their number. Writes and searches may go on
 * while the frames are read; linking, rebuilding and remapping may not.
 */
export function saveVectors(
  index: VectorIndex,
  check: Check,
): { nodes: number; frames: AsyncIterable<Frame> } {
  const nodes = index.nodes.size();
  return { nodes, frames: framesOf(index, nodes, check) };
}

async function* framesOf(index: VectorIndex, nodes: number, check: Check): AsyncIterable<Frame> {
  check();
  const { backend, generation, calibration, defect, graph } = index;
  const { model, ...shape } = index.shape;
  const linked = graph?.linked ?? 0;
  const header: Header = { ...shape, backend, generation, nodes, linked, calibration, defect };
  yield Buffer.from(JSON.stringify(header));
  yield asBytes(model);
  for (const column of COLUMNS) yield { pieces: piecesOf(index.nodes, column, nodes, check) };
  if (graph && linked > 0) yield* graph.save();
  yield END_OF_SECTION;
  if (index.isDamaged) throw new Error('the pack file that holds its vectors is damaged');
}

async function* piecesOf(
  index: NativeIndex,
  column: Column,
  end: number,
  check: Check,
): AsyncIterable<Uint8Array> {
  const rowBytes = index.rowBytes(column);
  const step = nodesPerPiece(rowBytes);
  for (let from = 0; rowBytes > 0 && from < end; from += step) {
    await timeSlice.pace();
    check();
    const nodes = new Uint32Array(Math.min(step, end - from));
    for (let i = 0; i < nodes.length; i++) nodes[i] = from + i;
    const piece = Buffer.allocUnsafe(nodes.length * rowBytes);
    await index.gather(column, nodes, piece);
    yield piece;
  }
}

/**
 * An index whose nodes are all live. It keeps the settings that it was saved with; only the kind of vector must
 * be the wanted one.
 */
export async function restoreVectors(
  context: IndexContext,
  frames: FrameReader,
  wanted: IndexSettings,
): Promise<VectorIndex> {
  const { backend, generation, nodes, linked, calibration, defect, ...shape } = await readHeader(frames);
  if (backend !== context.backend) throw new UnusableBlockError(`the ${backend} back end wrote it`);
  if (shape.settings.dimension !== wanted.dimension || shape.settings.metric !== wanted.metric) {
    throw new UnusableBlockError('it has another dimension or metric');
  }
  const model = asFloat32s(new Uint8Array(await frames.next()));
  const index = new VectorIndex(context, { ...shape, model }, generation);
  try {
    await restoreNodes(index.nodes, await readColumns(index.nodes, frames, nodes));
    if (index.graph && linked > 0) await index.graph.restore(frames, linked);
    else await frames.next();
    if ((index.graph?.linked ?? 0) !== linked)
      throw new UnusableBlockError('it does not hold what its header says');
    if (index.isDamaged) throw new UnusableBlockError('its pack file is damaged');
  } catch (error) {
    await index.nodes.dispose();
    throw error;
  }
  index.calibration = calibration;
  index.defect = defect;
  return index;
}

async function restoreNodes(index: NativeIndex, saved: SavedNodes): Promise<void> {
  const step = nodesPerPiece(index.rowBytes('vectors'));
  for (let from = 0; from < saved.count; from += step) {
    if (timeSlice.isSpent()) await timeSlice.next();
    index.restore(saved, Math.min(from + step, saved.count));
  }
  await index.prepareWrites();
}

/**
 * Has the index read from this block from now on, and lets go of the scratch space and the pack file that it
 * used for those nodes. False if the block is of another generation of the index. Writes and searches may go on
 * meanwhile; no other work on the index may.
 */
export async function remapVectors(index: VectorIndex, frames: FrameReader): Promise<boolean> {
  const header = await readHeader(frames);
  if (header.generation !== index.generation) return false;
  if (index.placement === 'memory') return true;
  await frames.next();
  await index.nodes.remap(await readColumns(index.nodes, frames, header.nodes));
  return true;
}

async function readHeader(frames: FrameReader): Promise<Header> {
  return JSON.parse((await frames.next()).toString()) as Header;
}

async function readColumns(index: NativeIndex, frames: FrameReader, count: number): Promise<SavedNodes> {
  const saved = { mapping: frames.mapping(), count, vectors: 0, facts: 0, codes: 0 };
  for (const column of COLUMNS) saved[column] = await frames.span(count * index.rowBytes(column));
  return saved;
}
