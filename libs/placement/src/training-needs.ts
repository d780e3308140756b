const CELLS_PER_SHARD = 64;
const MIN_CELLS_PER_SHARD = 8;
/** Every query is compared with every cell. */
const MAX_CELLS = 8192;
const SAMPLES_PER_CELL = 64;
const MIN_SAMPLES_PER_CELL = 16;
const MAX_SAMPLE_BYTES = 128 * 2 ** 20;

const MAX_PROBES = 1500;
const MAX_PROBE_BYTES = 64 * 2 ** 20;
/** How many true neighbours a probe should have: the default k of a search. */
export const PROBE_NEIGHBOURS = 10;

export function wantedCells(shardCount: number): number {
  return Math.max(Math.min(shardCount * CELLS_PER_SHARD, MAX_CELLS), shardCount * MIN_CELLS_PER_SHARD);
}

/** How many vectors trainCells wants, and how many probes. Together they never exceed `pointCount`. */
export function trainingNeeds(
  shardCount: number,
  dimension: number,
  pointCount: number,
): { samples: number; probes: number } {
  const vectorBytes = dimension * Float32Array.BYTES_PER_ELEMENT;
  const probes = Math.floor(
    Math.min(MAX_PROBES, pointCount / 5, MAX_PROBE_BYTES / ((PROBE_NEIGHBOURS + 1) * vectorBytes)),
  );
  const samples = Math.floor(
    Math.min(wantedCells(shardCount) * SAMPLES_PER_CELL, pointCount - probes, MAX_SAMPLE_BYTES / vectorBytes),
  );
  return { samples, probes };
}

/** A small sample gets fewer cells, but enough that shards can be evened out. */
export function cellCountFor(shardCount: number, sampleCount: number): number {
  const supported = Math.max(
    Math.floor(sampleCount / MIN_SAMPLES_PER_CELL),
    shardCount * MIN_CELLS_PER_SHARD,
  );
  return Math.min(wantedCells(shardCount), supported, sampleCount);
}
