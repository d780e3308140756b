import { isDeepStrictEqual } from 'node:util';
import { crc32c } from '@node-rs/crc32';
import { isBitMetric } from './bits';
import { GRAPH_POINTS, haveSameIndex } from './rebuild';
import type { IndexSettings, PartitionSettings } from './types';

/** A point's row in the point table, with an id of some 20 bytes, and its node's in the index. */
const ROW_BYTES = 96;
/** What stays in memory when those rows, the codes and the vectors can be paged out. */
const PAGED_ROW_BYTES = 16;
/** Of the codes, or of the vectors where there are none. */
const BYTES_PER_VALUE = { float32: 4, int8: 1, product: 1 / 4, rabitq: 1 / 8, binary: 1 / 8 };

function isSameList<T>(a: readonly T[], b: readonly T[]): boolean {
  return a === b || (a.length === b.length && (a.length === 0 || isDeepStrictEqual(a, b)));
}

export function areSameSettings(a: PartitionSettings, b: PartitionSettings): boolean {
  return (
    haveSameIndex(a, b) &&
    a.ranksTerms === b.ranksTerms &&
    isSameList(a.payloadIndexes, b.payloadIndexes) &&
    isSameList(a.textFields, b.textFields)
  );
}

/** Differs, as a checksum does, between settings that call for different indexes. */
export function digestOf(settings: PartitionSettings): number {
  const { dimension, type, m, efConstruction, quantization, payloadIndexes, textFields } = settings;
  return crc32c(
    JSON.stringify([
      dimension > 0 && [type, m, efConstruction, quantization],
      payloadIndexes.map((index) => [index.path, index.type]),
      textFields.map((field) => [field.path, field.language]),
    ]),
  );
}

/** Whether payloads are indexed without anyone asking. */
export function indexesPayloads({ payloadIndexes, textFields, ranksTerms }: PartitionSettings): boolean {
  return payloadIndexes.length > 0 || (ranksTerms && textFields.length > 0);
}

/** The memory to set aside for an index that is yet to be built. */
export function estimateBytes(settings: IndexSettings, points: number): number {
  const { dimension, metric, type, m, quantization } = settings;
  if (type === 'ivf') return points * PAGED_ROW_BYTES;
  const linkBytes = dimension > 0 && type === 'hnsw' ? 8 * m + 16 : 0;
  const valueBytes = isBitMetric(metric) ? 1 / 8 : BYTES_PER_VALUE[quantization];
  const sketchBytes = type === 'hnsw' && valueBytes === 1 && points >= GRAPH_POINTS ? 1 / 2 : 0;
  return Math.ceil(points * (ROW_BYTES + linkBytes + (valueBytes + sketchBytes) * dimension));
}
