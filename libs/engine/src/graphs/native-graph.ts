import { spreadNodes } from '../calibration';
import type { NativeIndex } from '../native';
import { asBytes, asUint32s, type FrameReader } from '../packs/frames';
import { timeSlice } from '../time-slice';
import type { Graph } from './graph';

const NODES_PER_FRAME = 4096;

/** The graph inside the addon. */
export class NativeGraph implements Graph {
  linked = 0;
  readonly maxEf = Infinity;
  readonly memoryBytes = 0;

  constructor(private readonly nodes: NativeIndex) {}

  async link(end: number): Promise<void> {
    await this.nodes.reserve(end);
    this.linked = await this.nodes.link(end);
  }

  repair(): Promise<void> {
    return this.nodes.repair();
  }

  search(vector: Float32Array, k: number, ef: number, pairs: Float64Array): number {
    return this.nodes.search(vector, k, ef, this.linked, pairs);
  }

  /** Any node will do, as a probe's walk neither visits it nor follows its links. */
  probeNodes(count: number): Uint32Array {
    return spreadNodes(this.linked, count);
  }

  probe(nodes: Uint32Array, k: number, ef: number): Promise<Float64Array> {
    return this.nodes.probe(nodes, { k, ef, end: this.linked });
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
