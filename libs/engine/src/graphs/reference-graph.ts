import { randomUUID } from 'node:crypto';
import { createReadStream } from 'node:fs';
import { rm, writeFile } from 'node:fs/promises';
import { join } from 'node:path';
import { HierarchicalNSW } from 'hnswlib-node';
import { isBitMetric, unpackBits } from '../bits';
import type { NativeIndex } from '../native';
import { asBytes, asUint32s, type FrameReader } from '../packs/frames';
import { goldenChoice } from '../probes';
import { timeSlice } from '../time-slice';
import type { IndexSettings } from '../types';
import type { Graph, GraphQuery, NodeMask, Reach } from './graph';

/** On zeros and ones, `l2` is the Hamming distance, and the cosine ranks much as Jaccard does. */
const SPACES = { cosine: 'cosine', euclidean: 'l2', dot: 'ip', hamming: 'l2', jaccard: 'cosine' } as const;
const HELD_OUT_NODES = 256;
const NODES_PER_TURN = 64;

/**
 * The stock hnswlib-node binding, which builds and searches on the event loop. Its labels are node numbers.
 *
 * It cannot search as if one of its points were absent. So a uniform sample of the nodes is held out of it to
 * serve as probes, and every search ranks those directly.
 */
export class ReferenceGraph implements Graph {
  readonly kind = 'graph';
  linked = 0;
  /** A search of the binding cannot pause. */
  readonly maxEf = 2048;
  private readonly hnsw: HierarchicalNSW;
  private heldOut: number[] = [];

  constructor(
    private readonly nodes: NativeIndex,
    private readonly settings: IndexSettings,
    private readonly scratchFolder: string,
  ) {
    this.hnsw = new HierarchicalNSW(SPACES[settings.metric], settings.dimension);
    this.hnsw.initIndex(1024, settings.m, settings.efConstruction);
  }

  /** An estimate: a vector, its links, and about 100 bytes of locks and label map. */
  get memoryBytes(): number {
    return this.linked * (4 * this.settings.dimension + 8 * this.settings.m + 100);
  }

  async link(end: number): Promise<void> {
    for (const last = Math.min(end, this.linked + NODES_PER_TURN); this.linked < last; this.linked++) {
      await timeSlice.pace();
      const node = this.linked;
      const place = node < HELD_OUT_NODES ? node : goldenChoice(node, node + 1);
      const inserted = place < HELD_OUT_NODES ? this.heldOut[place] : node;
      if (inserted !== undefined) this.insert(inserted);
      if (place < HELD_OUT_NODES) this.heldOut[place] = node;
    }
  }

  /** The binding does not expose its links. */
  repair(): Promise<void> {
    return Promise.resolve();
  }

  search({ vector, k, ef, mask }: GraphQuery, pairs: Float64Array): number {
    if (mask) {
      const candidates = this.matchingCandidates(vector, ef, mask);
      return this.nodes.search(vector, k, 0, candidates ? this.linked : 0, pairs, {
        mask: mask.nodes,
        candidates,
      });
    }
    const hasDead = this.nodes.liveCount() < this.nodes.size();
    const candidates = this.candidates(vector, ef, hasDead ? (node) => this.nodes.isLive(node) : undefined);
    return this.nodes.search(vector, k, 0, this.linked, pairs, { candidates });
  }

  probeNodes(count: number): Uint32Array {
    return Uint32Array.from(this.heldOut.slice(0, count));
  }

  async probe(nodes: Uint32Array, { k, ef }: Reach): Promise<Float64Array> {
    const candidates: Uint32Array[] = [];
    for (const node of nodes) {
      await timeSlice.pace();
      candidates.push(this.candidates(this.vectorOf(node), ef));
    }
    return this.nodes.probe(nodes, { k, candidates, end: this.linked });
  }

  /** The binding saves only to a file of its own. */
  async *save(): AsyncIterable<Uint8Array> {
    yield asBytes(Uint32Array.from(this.heldOut));
    const file = join(this.scratchFolder, randomUUID());
    try {
      await this.hnsw.writeIndex(file);
      yield* createReadStream(file, { highWaterMark: 1 << 20 });
    } finally {
      await rm(file, { force: true });
    }
  }

  async restore(frames: FrameReader): Promise<void> {
    this.heldOut = Array.from(asUint32s(await frames.next()));
    const file = join(this.scratchFolder, randomUUID());
    try {
      await writeFile(file, frames.section());
      await this.hnsw.readIndex(file);
    } finally {
      await rm(file, { force: true });
    }
    this.linked = this.heldOut.length + this.hnsw.getCurrentCount();
  }

  private vectorOf(node: number): Float32Array {
    return this.nodes.readVectors(Uint32Array.of(node));
  }

  private valuesOf(vector: Float32Array): number[] {
    const { metric, dimension } = this.settings;
    return Array.from(isBitMetric(metric) ? unpackBits(vector, dimension) : vector);
  }

  private insert(node: number): void {
    const count = this.hnsw.getCurrentCount();
    if (count === this.hnsw.getMaxElements()) this.hnsw.resizeIndex(2 * count);
    this.hnsw.addPoint(this.valuesOf(this.vectorOf(node)), node);
  }

  /**
   * The binding's own filter cannot give up on matches that lie far away. So one search is made that should
   * meet `ef` of them twice over. Undefined if it meets fewer than `ef`.
   */
  private matchingCandidates(vector: Float32Array, ef: number, mask: NodeMask): Uint32Array | undefined {
    const width = Math.min(this.maxEf, Math.ceil((2 * ef * this.nodes.size()) / mask.count));
    const matches = this.candidates(vector, width).filter(
      (node) => (mask.nodes[node >>> 5] ?? 0) & (1 << node),
    );
    const heldOut = new Set(this.heldOut);
    return matches.filter((node) => !heldOut.has(node)).length >= ef ? matches : undefined;
  }

  /** Asking for `ef` results makes the search that wide, whatever width the binding was left with. */
  private candidates(vector: Float32Array, ef: number, filter?: (node: number) => boolean): Uint32Array {
    const count = Math.min(ef, this.hnsw.getCurrentCount());
    const found = count > 0 ? this.hnsw.searchKnn(this.valuesOf(vector), count, filter).neighbors : [];
    return Uint32Array.from(found.concat(this.heldOut));
  }
}
