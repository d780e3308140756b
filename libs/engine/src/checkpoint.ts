import type { Calibration } from './calibration';
import { Contents } from './contents';
import type { Check, IndexContext } from './context';
import { UnusableBlockError } from './errors';
import { asBytes, asFloat32s, END_OF_SECTION, type FrameReader } from './packs/frames';
import { NO_SLOT, type PlacedPoint, type PointTable } from './point-table';
import { timeSlice } from './time-slice';
import type { Backend, IndexSettings, PartitionSource } from './types';

/*
 * A block is these frames, under the version of its pack file:
 *   Header, model, vectors..., end, points..., end, graph..., end, Trailer
 * Codes are not stored. They follow from the model and the vectors.
 */

interface Header {
  backend: Backend;
  settings: IndexSettings;
  hasGraph: boolean;
  chosenAtNodes: number;
  nodes: number;
  linked: number;
  calibration?: Calibration | undefined;
  defect?: string | undefined;
}

interface Trailer {
  /** The block holds no change after this one. */
  latestLogIndex: number;
}

const FRAME_BYTES = 512 * 1024;
const MAX_FRAME_ITEMS = 1024;
/** Node (u32), bytes of the id (u32), bytes of the payload (u32), version (f64). */
const POINT_HEADER_BYTES = 20;

function jsonFrame(value: Header | Trailer): Buffer {
  return Buffer.from(JSON.stringify(value));
}

/**
 * Changes go on while this runs, so a point that changes meanwhile may be saved old, new, twice or not at all.
 * That is harmless: a load replays every change after the log index that was noted before the first frame.
 */
export async function* writeCheckpoint(
  { backend }: IndexContext,
  { index, points }: Contents,
  source: PartitionSource,
  check: Check,
): AsyncIterable<Uint8Array> {
  check();
  const { settings, hasGraph, chosenAtNodes, model } = index.shape;
  const { calibration, defect } = index;
  const nodes = index.nodes.size();
  const linked = index.graph?.linked ?? 0;
  yield jsonFrame({ backend, settings, hasGraph, chosenAtNodes, nodes, linked, calibration, defect });
  yield asBytes(model);

  const step = Math.min(MAX_FRAME_ITEMS, Math.ceil(FRAME_BYTES / (4 * settings.dimension)));
  for (let from = 0; from < nodes; from += step) {
    await timeSlice.pace();
    check();
    yield asBytes(
      index.nodes.readVectors(Uint32Array.from({ length: Math.min(step, nodes - from) }, (_, i) => from + i)),
    );
  }
  yield END_OF_SECTION;

  for (let slot = 0, end = points.slotCount; slot < end;) {
    await timeSlice.pace();
    check();
    const slots: number[] = [];
    for (let bytes = 0; slot < end && bytes < FRAME_BYTES && slots.length < MAX_FRAME_ITEMS; slot++) {
      if (points.idAt(slot) === undefined || points.nodeAt(slot) >= nodes) continue;
      slots.push(slot);
      bytes += points.payloadBytesAt(slot);
    }
    if (slots.length > 0) yield encodePoints(points, slots);
  }
  yield END_OF_SECTION;

  if (index.graph && linked > 0) yield* index.graph.save();
  yield END_OF_SECTION;
  check();
  yield jsonFrame({ latestLogIndex: source.logIndex() });
}

function encodePoints(points: PointTable, slots: number[]): Buffer {
  const payloads = points.readPayloads(slots);
  const idBytes = slots.reduce((sum, slot) => sum + Buffer.byteLength(points.idAt(slot)!), 0);
  const frame = Buffer.allocUnsafe(slots.length * POINT_HEADER_BYTES + idBytes + payloads.length);
  let offset = 0;
  let payloadOffset = 0;
  for (const slot of slots) {
    const idLength = frame.write(points.idAt(slot)!, offset + POINT_HEADER_BYTES);
    const payloadLength = points.payloadBytesAt(slot);
    offset = frame.writeUInt32LE(points.nodeAt(slot), offset);
    offset = frame.writeUInt32LE(idLength, offset);
    offset = frame.writeUInt32LE(payloadLength, offset);
    offset = frame.writeDoubleLE(points.versionAt(slot), offset) + idLength;
    offset += payloads.copy(frame, offset, payloadOffset, (payloadOffset += payloadLength));
  }
  return frame;
}

function decodePoints(frame: Buffer): PlacedPoint[] {
  const points: PlacedPoint[] = [];
  for (let offset = 0; offset < frame.length;) {
    const idEnd = offset + POINT_HEADER_BYTES + frame.readUInt32LE(offset + 4);
    const end = idEnd + frame.readUInt32LE(offset + 8);
    points.push({
      id: frame.toString('utf8', offset + POINT_HEADER_BYTES, idEnd),
      version: frame.readDoubleLE(offset + 12),
      node: frame.readUInt32LE(offset),
      payload: frame.subarray(idEnd, end),
    });
    offset = end;
  }
  return points;
}

/** The index keeps the settings that it was saved with; only the kind of vector must be the wanted one. */
export async function readCheckpoint(
  context: IndexContext,
  frames: FrameReader,
  wanted: IndexSettings,
  source: PartitionSource,
): Promise<Contents> {
  const header = JSON.parse((await frames.next()).toString()) as Header;
  const { settings, hasGraph, chosenAtNodes } = header;
  if (header.backend !== context.backend)
    throw new UnusableBlockError(`the ${header.backend} back end wrote it`);
  if (settings.dimension !== wanted.dimension || settings.metric !== wanted.metric) {
    throw new UnusableBlockError('it has another dimension or metric');
  }

  const model = asFloat32s(await frames.next()).slice();
  const contents = new Contents(context, { settings, hasGraph, chosenAtNodes, model });
  try {
    await readSections(contents, header, frames);
    const trailer = JSON.parse((await frames.next()).toString()) as Trailer;
    if (trailer.latestLogIndex > source.logIndex())
      throw new UnusableBlockError('it is newer than the records');
    return contents;
  } catch (error) {
    await contents.dispose();
    throw error;
  }
}

async function readSections({ index, points }: Contents, header: Header, frames: FrameReader): Promise<void> {
  const { dimension } = header.settings;
  // The vectors are distinct, so adding them in order gives each its old number.
  for await (const frame of frames.section()) {
    const values = asFloat32s(frame);
    const length = values.length / dimension;
    index.nodes.add(Array.from({ length }, (_, i) => values.subarray(i * dimension, (i + 1) * dimension)));
  }
  for await (const frame of frames.section()) points.write(decodePoints(frame));
  for (let node = 0; node < index.nodes.size(); node++) {
    if (node % 4096 === 0) await timeSlice.pace();
    if (points.firstSlotOf(node) === NO_SLOT) index.nodes.kill(node);
  }

  if (index.graph && header.linked > 0) await index.graph.restore(frames, header.linked);
  else await frames.next();
  if (index.nodes.size() !== header.nodes || (index.graph?.linked ?? 0) !== header.linked) {
    throw new UnusableBlockError('it does not hold what its header says');
  }
  index.calibration = header.calibration;
  index.defect = header.defect;
}
