import { readDataFile } from './data-file';
import { BenchError, type Vectors } from './data-set';

const IMAGES_MAGIC = 0x0803;
const LABELS_MAGIC = 0x0801;
const HEADER_BYTES = 16;
const LABELS_HEADER_BYTES = 8;

/** An IDX file of images: four big-endian int32 (magic, count, height, width), then one byte a pixel. */
export function readIdxImages(file: string): Vectors {
  const bytes = readDataFile(file);
  const magic = bytes.length >= 4 ? bytes.readUInt32BE(0) : undefined;
  if (magic === LABELS_MAGIC) throw new BenchError(`${file} holds IDX labels, not images.`);
  if (magic !== IMAGES_MAGIC) {
    throw new BenchError(`${file} is not an IDX file of images: those start with the bytes 00 00 08 03.`);
  }
  if (bytes.length < HEADER_BYTES) throw new BenchError(`${file} is truncated inside its header.`);
  const count = bytes.readUInt32BE(4);
  const dimension = bytes.readUInt32BE(8) * bytes.readUInt32BE(12);
  if (count * dimension === 0) throw new BenchError(`${file} holds no images.`);
  const pixels = bytes.subarray(HEADER_BYTES);
  if (pixels.length !== count * dimension) {
    const fault = pixels.length < count * dimension ? 'is truncated' : 'is too long';
    throw new BenchError(
      `${file} ${fault}: ${count} images of ${dimension} pixels take ${count * dimension} bytes, not ${pixels.length}.`,
    );
  }
  return { dimension, count, values: new Float32Array(pixels) };
}

/** An IDX file of labels: two big-endian int32 (magic, count), then one byte a label. */
export function readIdxLabels(file: string, count: number): Uint8Array {
  const bytes = readDataFile(file);
  if (bytes.length < LABELS_HEADER_BYTES || bytes.readUInt32BE(0) !== LABELS_MAGIC) {
    throw new BenchError(`${file} is not an IDX file of labels: those start with the bytes 00 00 08 01.`);
  }
  const labels = new Uint8Array(bytes.subarray(LABELS_HEADER_BYTES));
  if (labels.length !== count)
    throw new BenchError(`${file} has ${labels.length} labels for ${count} images.`);
  return labels;
}
