import { isContended } from '@nearcast/turns';
import type { NativeIndex } from '../native';
import { asBytes, asUint32s, type FrameReader } from '../packs/frames';
import { spreadNodes } from '../probes';
import { timeSlice } from '../time-slice';
import type { Graph, GraphQuery, Reach } from './graph';

const NODES_PER_FRAME = 4096;

/** The graph inside the addon. */
export class NativeGraph implements Graph {
  readonly kind = 'graph';
  linked = 0;
  readonly maxEf = Infinity;
  readonly memoryBytes = 0;

  constructor(private readonly nodes: NativeIndex) {}

  async link(end: number): Promise<void> {
    await this.nodes.reserve(end);
    this.linked = await this.nodes.link(end, isContended() ? 1 : 0);
  }

  repair(): Promise<void> {
    return this.nodes.repair();
  }

  search({ vector, k, ef, depth, mask }: GraphQuery, pairs: Float64Array): number {
    // Reading options takes the addon a noticeable share of a light search.
    const options = mask || depth > 0 ? { mask: mask?.nodes, depth } : undefined;
    return this.nodes.search(vector, k, ef, this.linked, pairs, options);
  }

  /** Any node will do, as a probe's walk neither visits it nor follows its links. */
  probeNodes(count: number): Uint32Array {
    return spreadNodes(this.linked, count);
  }

  probe(nodes: Uint32Array, reach: Reach): Promise<Float64Array> {
    return this.nodes.probe(nodes, { ...reach, end: this.linked });
  }

  async *save(): AsyncIterable<Uint8Array> {
    for (let from = 0; from < this.linked; from += NODES_PER_FRAME) {
      await timeSlice.pace();
      yield asBytes(this.nodes.saveLinks(from, from + NODES_PER_FRAME));
    }
  }

  async restore(frames: FrameReader, linked: number): Promise<void> {
    await this.nodes.reserve(linked);
    for await (const frame of frames.section())
      this.linked = this.nodes.restoreLinks(asUint32s(frame), linked);
  }
}
