import { isBitMetric, unpackBits } from '../bits';
import type { Space } from '../clustering';
import type { Graph, GraphQuery, Reach } from '../graphs/graph';
import type { NativeIndex, NativeRuntime } from '../native';
import type { FrameReader } from '../packs/frames';
import { goldenChoice } from '../probes';
import { timeSlice } from '../time-slice';
import { batchNodes, fetchVectors, layOut, type LayoutTask, listsOf } from './layout';
import { Lists, Ranges } from './lists';
import { NearestLists } from './nearest-lists';

/** Newcomers lie scattered. Once they are this share of the others, all are laid out anew. */
const MAX_NEWCOMER_SHARE = 0.25;
/**
 * If the nearest lists have less than this part of their due of the matches, those lie away from the query.
 * Centroids then tell less about them, and a search compares several times as many.
 */
const DISTANT_MATCHES_SHARE = 0.5;
const DISTANT_MATCHES_WIDENING = 4;
/** Listing more ranges would hold the event loop. A scan, which can pause, is used instead. */
const MAX_RANGES = 1 << 18;

/** The live nodes that the mask allows, if there is one, and what share of all nodes they are. */
interface Matches {
  mask: Uint32Array | undefined;
  share: number;
}

/** A search copies its ranges before it can pause, so all share these. */
const ranges = new Ranges();

/**
 * The `ivf` index. Each node is in the list of its nearest centroid, and a search scans the lists whose
 * centroids promise most. It has no lists until `build` or `restore` has run.
 */
export class InvertedLists implements Graph {
  readonly kind = 'lists';
  private built: { lists: Lists; nearest: NearestLists } | undefined;

  constructor(
    private readonly nodes: NativeIndex,
    private readonly space: Space,
    private readonly runtime: NativeRuntime,
  ) {}

  get linked(): number {
    return this.built?.lists.size ?? 0;
  }

  get maxEf(): number {
    return this.built?.lists.layout.centroids.rows ?? 0;
  }

  get memoryBytes(): number {
    return this.built ? this.built.lists.memoryBytes + this.built.nearest.memoryBytes : 0;
  }

  get hasManyNewcomers(): boolean {
    return this.nodes.size() > (1 + MAX_NEWCOMER_SHARE) * this.lists.laidOut;
  }

  /** Fills the empty index with the live nodes of `source`. False if deletes have left too few. */
  async build(task: Pick<LayoutTask, 'source' | 'check' | 'pause'>): Promise<boolean> {
    const layout = await layOut({ ...task, runtime: this.runtime, space: this.space, target: this.nodes });
    if (layout) this.use(new Lists(this.runtime, layout));
    return layout !== undefined;
  }

  async link(end: number): Promise<void> {
    const { lists, linked } = this;
    const newcomers = new Uint32Array(Math.min(end - linked, batchNodes(this.space))).map(
      (_, i) => linked + i,
    );
    if (newcomers.length > 0) lists.join(await listsOf(lists.layout.centroids, this.nodes, newcomers));
  }

  /** No node can drop out of its list. */
  repair(): Promise<void> {
    return Promise.resolve();
  }

  search({ vector, k, ef, depth, mask }: GraphQuery, pairs: Float64Array): number {
    const { metric, dimension } = this.space;
    const query = isBitMetric(metric) ? unpackBits(vector, dimension) : vector;
    const share = (mask?.count ?? this.nodes.liveCount()) / this.nodes.size();
    const chosen = this.rangesFor(query, ef, k, share < 1 ? { share, mask: mask?.nodes } : undefined);
    return this.nodes.search(vector, k, 0, chosen ? this.linked : 0, pairs, {
      ranges: chosen,
      depth,
      mask: mask?.nodes,
    });
  }

  /** Newcomers are as new to the centroids as the unseen nodes, and take their share of the probes. */
  probeNodes(count: number): Uint32Array {
    const { size, laidOut, layout } = this.lists;
    const unseen = layout.unseen.subarray(0, Math.ceil((count * laidOut) / size));
    const length = Math.min(count - unseen.length, Math.round((unseen.length * (size - laidOut)) / laidOut));
    const newcomers = Array.from({ length }, (_, draw) => laidOut + goldenChoice(draw, size - laidOut));
    return Uint32Array.from([...unseen, ...newcomers]);
  }

  async probe(nodes: Uint32Array, { k, ef, depth }: Reach): Promise<Float64Array> {
    const { dimension } = this.space;
    const vectors = await fetchVectors(this.nodes, this.space, nodes);
    const chosen: Uint32Array[] = [];
    for (let from = 0; from < vectors.length; from += dimension) {
      await timeSlice.pace();
      // One more, as the probe's own node does not count.
      const found = this.rangesFor(vectors.subarray(from, from + dimension), ef, k + 1);
      chosen.push(found?.slice() ?? Uint32Array.of(0, this.linked));
    }
    return this.nodes.probe(nodes, { k, depth, end: this.linked, ranges: chosen });
  }

  save(): AsyncIterable<Uint8Array> {
    return this.lists.save();
  }

  async restore(frames: FrameReader, linked: number): Promise<void> {
    this.use(await Lists.restore(this.runtime, this.space, frames, linked));
    await frames.next();
  }

  private get lists(): Lists {
    return this.built!.lists;
  }

  private use(lists: Lists): void {
    this.built = { lists, nearest: new NearestLists(lists.layout.centroids) };
  }

  /**
   * The nearest `ef` lists, and further ones until they have as many matches as those have nodes, and at least k.
   * So deletes and filters cost no recall. Undefined if the ranges would be too many.
   */
  private rangesFor(query: Float32Array, ef: number, k: number, matches?: Matches): Uint32Array | undefined {
    const { lists, nearest } = this.built!;
    let wanted = 0;
    let found = 0;
    ranges.length = 0;
    nearest.start(query);
    for (let read = 1; read <= ef || found < Math.max(k, wanted); read++) {
      const list = nearest.next();
      if (list === undefined) break;
      const start = ranges.length;
      if (start > 2 * MAX_RANGES) return undefined;
      const count = lists.addRanges(list, ranges);
      found += matches ? this.nodes.countLive(ranges.from(start), matches.mask) : count;
      if (read <= ef) wanted += count;
      if (read === ef && matches && found < DISTANT_MATCHES_SHARE * matches.share * wanted)
        wanted *= DISTANT_MATCHES_WIDENING;
    }
    return ranges.from(0);
  }
}
