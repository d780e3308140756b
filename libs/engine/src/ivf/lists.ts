import { type Space, VectorTable } from '../clustering';
import type { NativeRuntime } from '../native';
import { asBytes, asUint32s, type FrameReader } from '../packs/frames';
import { timeSlice } from '../time-slice';
import type { Layout } from './layout';

/** Node 0 is always laid out, so it can mark the end of a chain. */
const END_OF_CHAIN = 0;
const MIN_CHAIN_ROOM = 256;
const FRAME_BYTES = 512 << 10;
/** What a centroid costs beside its values and their one-byte codes. */
const CENTROID_OVERHEAD_BYTES = 72;
/** `allocatePaged` gives ordinary memory for less. */
const MIN_PAGED_BYTES = 64 << 10;

/** Pairs of a first node and an end, as NativeIndex.search takes them. */
export class Ranges {
  private bounds = new Uint32Array(256);
  length = 0;

  add(from: number, end: number): void {
    if (this.length === this.bounds.length) {
      const grown = new Uint32Array(2 * this.length);
      grown.set(this.bounds);
      this.bounds = grown;
    }
    this.bounds[this.length++] = from;
    this.bounds[this.length++] = end;
  }

  /** Valid until the next `add`. */
  from(start: number): Uint32Array {
    return this.bounds.subarray(start, this.length);
  }
}

/** Which nodes each list has: one range from the layout, and a chain of the newcomers that joined it later. */
export class Lists {
  /** The nodes before this one are in a list. */
  size: number;
  private readonly latestNewcomers: Uint32Array;
  /** For each newcomer, the one that joined its list before it. */
  private earlierNewcomers = new Uint32Array(0);

  constructor(
    private readonly runtime: NativeRuntime,
    readonly layout: Layout,
  ) {
    this.size = this.laidOut;
    this.latestNewcomers = new Uint32Array(layout.centroids.rows);
  }

  /** The nodes from this one on are newcomers. */
  get laidOut(): number {
    return this.layout.offsets.at(-1)!;
  }

  get memoryBytes(): number {
    const { centroids, offsets, unseen } = this.layout;
    const chainBytes = this.earlierNewcomers.byteLength;
    return (
      centroids.vectors.byteLength +
      centroids.vectors.length +
      centroids.rows * CENTROID_OVERHEAD_BYTES +
      offsets.byteLength +
      unseen.byteLength +
      this.latestNewcomers.byteLength +
      (chainBytes < MIN_PAGED_BYTES ? chainBytes : 0)
    );
  }

  /** Puts the next nodes into these lists. */
  join(lists: Uint32Array): void {
    const { laidOut } = this;
    this.makeRoom(this.size - laidOut + lists.length);
    for (const list of lists) {
      this.earlierNewcomers[this.size - laidOut] = this.latestNewcomers[list]!;
      this.latestNewcomers[list] = this.size++;
    }
  }

  /** Adds the nodes of a list to `ranges`, and gives their number. */
  addRanges(list: number, ranges: Ranges): number {
    const { laidOut, earlierNewcomers } = this;
    const { offsets } = this.layout;
    ranges.add(offsets[list]!, offsets[list + 1]!);
    let count = offsets[list + 1]! - offsets[list]!;
    for (let node = this.latestNewcomers[list]!; node !== END_OF_CHAIN; count++) {
      ranges.add(node, node + 1);
      node = earlierNewcomers[node - laidOut]!;
    }
    return count;
  }

  /** A frame with the numbers of lists and of unseen nodes (u32), then each array in frames of its own. */
  async *save(): AsyncIterable<Uint8Array> {
    const { centroids, offsets, unseen } = this.layout;
    yield asBytes(Uint32Array.of(centroids.rows, unseen.length));
    const chains = this.earlierNewcomers.subarray(0, this.size - this.laidOut);
    for (const array of [centroids.vectors, offsets, unseen, this.latestNewcomers, chains]) {
      const bytes = asBytes(array);
      for (let from = 0; from < bytes.length; from += FRAME_BYTES) {
        await timeSlice.pace();
        yield bytes.subarray(from, from + FRAME_BYTES);
      }
    }
  }

  static async restore(
    runtime: NativeRuntime,
    space: Space,
    frames: FrameReader,
    size: number,
  ): Promise<Lists> {
    const fill = async <Values extends Float32Array | Uint32Array>(array: Values): Promise<Values> => {
      const bytes = asBytes(array);
      for (let from = 0; from < bytes.length; from += FRAME_BYTES) bytes.set(await frames.next(), from);
      return array;
    };
    const [count = 0, unseenCount = 0] = asUint32s(await frames.next());
    const lists = new Lists(runtime, {
      centroids: await VectorTable.load(space, await fill(new Float32Array(count * space.dimension))),
      offsets: await fill(new Uint32Array(count + 1)),
      unseen: await fill(new Uint32Array(unseenCount)),
    });
    await fill(lists.latestNewcomers);
    lists.makeRoom(size - lists.laidOut);
    await fill(lists.earlierNewcomers.subarray(0, size - lists.laidOut));
    lists.size = size;
    return lists;
  }

  private makeRoom(newcomers: number): void {
    const outgrown = this.earlierNewcomers;
    if (newcomers <= outgrown.length) return;
    const room = Math.max(MIN_CHAIN_ROOM, newcomers, 2 * outgrown.length);
    this.earlierNewcomers = new Uint32Array(this.runtime.allocatePaged(room * Uint32Array.BYTES_PER_ELEMENT));
    this.earlierNewcomers.set(outgrown);
    this.runtime.freePaged(outgrown.buffer);
  }
}
