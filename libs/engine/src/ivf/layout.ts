import { isBitMetric, storedDimension, unpackBits } from '../bits';
import { kMeans, type Space, VectorTable } from '../clustering';
import type { Check } from '../context';
import type { NativeIndex, NativeRuntime } from '../native';
import { asBytes } from '../packs/frames';
import { goldenChoice } from '../probes';
import { timeSlice } from '../time-slice';

/** Nodes that were numbered list by list. */
export interface Layout {
  centroids: VectorTable;
  /** List i is the nodes from offsets[i] up to offsets[i + 1]. */
  offsets: Uint32Array;
  /**
   * Evenly drawn nodes that training did not see. Any other has pulled its centroid towards itself, and would
   * make too easy a probe.
   */
  unseen: Uint32Array;
}

export interface LayoutTask {
  runtime: NativeRuntime;
  space: Space;
  /** Its live nodes are adopted by `target`, which has none yet. */
  source: NativeIndex;
  target: NativeIndex;
  check: Check;
  /** Awaited between batches. */
  pause: () => Promise<void>;
}

/** A query compares every centroid, and then the nodes of some lists. This makes the two cost about the same. */
const LISTS_PER_ROOT_NODE = 2;
/** Comparing a query with more centroids, or with more of their values, would hold the event loop. */
const MAX_LISTS = 16_384;
const MAX_CENTROID_VALUES = 8 << 20;
const SAMPLE_NODES_PER_LIST = 32;
/** Training keeps one byte of each in ordinary memory. */
const MAX_SAMPLE_VALUES = 64 << 20;
const UNSEEN_SHARE = 1 / 8;
const MAX_UNSEEN_NODES = 1024;
const MIN_LAID_OUT_NODES = 256;
const VALUES_PER_BATCH = 1 << 18;
const MAX_BATCH_NODES = 4096;
const NODES_PER_STEP = 1 << 16;

/** How many vectors to read, or to give a list, at a time. */
export function batchNodes({ dimension }: Space): number {
  return Math.min(MAX_BATCH_NODES, Math.ceil(VALUES_PER_BATCH / dimension));
}

/** As the user gave them, one after the other. The event loop does not wait for the disk. */
export async function fetchVectors(
  index: NativeIndex,
  space: Space,
  nodes: Uint32Array,
): Promise<Float32Array> {
  const stored = new Float32Array(nodes.length * storedDimension(space));
  await index.gather('vectors', nodes, asBytes(stored));
  return isBitMetric(space.metric) ? unpackBits(stored, space.dimension) : stored;
}

export async function listsOf(
  centroids: VectorTable,
  index: NativeIndex,
  nodes: Uint32Array,
): Promise<Uint32Array> {
  const vectors = await fetchVectors(index, centroids.space, nodes);
  return (await centroids.nearest(vectors, 1, 'position')).rows;
}

/**
 * Trains centroids, and has the target adopt the nodes list by list. Undefined, with nothing adopted, if deletes
 * have left too few. All that grows with the number of nodes is in memory that can be paged out.
 */
export async function layOut(task: LayoutTask): Promise<Layout | undefined> {
  const { runtime, space, source, target, check, pause } = task;
  const end = source.size();
  const buffer = runtime.allocatePaged(3 * end * Uint32Array.BYTES_PER_ELEMENT);
  const column = (place: number): Uint32Array =>
    new Uint32Array(buffer).subarray(place * end, (place + 1) * end);
  try {
    const live = await listLiveNodes(source, column(0), check);
    if (live.length < MIN_LAID_OUT_NODES) return undefined;
    const unseenPlaces = new Set(
      Array.from({ length: Math.min(MAX_UNSEEN_NODES, UNSEEN_SHARE * live.length) }, (_, draw) =>
        goldenChoice(draw, live.length),
      ),
    );
    const centroids = await train(task, live, unseenPlaces);

    // Each entry is a list at first, and the node's new number in the end.
    const labels = column(1);
    const offsets = new Uint32Array(centroids.rows + 1);
    const step = batchNodes(space);
    for (let from = 0; from < live.length; from += step) {
      await pause();
      const lists = await listsOf(centroids, source, live.subarray(from, from + step));
      labels.set(lists, from);
      for (const list of lists) offsets[list + 1]!++;
    }
    for (let list = 0; list < centroids.rows; list++) offsets[list + 1]! += offsets[list]!;

    const order = column(2).subarray(0, live.length);
    const next = offsets.slice();
    for (let place = 0; place < live.length; place++) {
      if (place % MAX_BATCH_NODES === 0) await timeSlice.pace();
      labels[place] = next[labels[place]!]!++;
      order[labels[place]!] = live[place]!;
    }
    for (let from = 0; from < order.length; from += MAX_BATCH_NODES) {
      await pause();
      await target.adoptNodes(source, order.subarray(from, from + MAX_BATCH_NODES));
    }
    return { centroids, offsets, unseen: Uint32Array.from(unseenPlaces, (place) => labels[place]!) };
  } finally {
    runtime.freePaged(buffer);
  }
}

async function listLiveNodes(index: NativeIndex, room: Uint32Array, check: Check): Promise<Uint32Array> {
  let count = 0;
  for (let from = 0; from < room.length; from += NODES_PER_STEP) {
    await timeSlice.pace();
    check();
    const nodes = index.liveNodes(from, Math.min(room.length, from + NODES_PER_STEP));
    room.set(nodes, count);
    count += nodes.length;
  }
  return room.subarray(0, count);
}

async function train(task: LayoutTask, live: Uint32Array, unseenPlaces: Set<number>): Promise<VectorTable> {
  const { runtime, space, source, check, pause } = task;
  const { dimension } = space;
  const lists = Math.round(
    Math.min(LISTS_PER_ROOT_NODE * Math.sqrt(live.length), MAX_LISTS, MAX_CENTROID_VALUES / dimension),
  );
  // The same nodes give the same lists.
  let draws = 0;
  const random = (): number => goldenChoice(++draws, 2 ** 32) / 2 ** 32;

  const strata = Math.floor(
    Math.min(live.length, SAMPLE_NODES_PER_LIST * lists, MAX_SAMPLE_VALUES / dimension),
  );
  const chosen: number[] = [];
  for (let stratum = 0; stratum < strata; stratum++) {
    if (stratum % NODES_PER_STEP === 0) await timeSlice.pace();
    const first = Math.floor((stratum * live.length) / strata);
    const place = first + Math.floor(random() * (Math.floor(((stratum + 1) * live.length) / strata) - first));
    if (!unseenPlaces.has(place)) chosen.push(live[place]!);
  }

  const buffer = runtime.allocatePaged(chosen.length * dimension * Float32Array.BYTES_PER_ELEMENT);
  try {
    const sample = new Float32Array(buffer);
    const step = batchNodes(space);
    for (let from = 0; from < chosen.length; from += step) {
      await pause();
      const nodes = Uint32Array.from(chosen.slice(from, from + step));
      sample.set(await fetchVectors(source, space, nodes), from * dimension);
    }
    return (await kMeans(await VectorTable.load(space, sample, check), lists, random, check)).centroids;
  } finally {
    runtime.freePaged(buffer);
  }
}
