import { calibrate, efForRecall, isScanCheaper, measureCodeFidelity, type Calibration } from './calibration';
import type { Check, IndexContext } from './context';
import type { Graph } from './graphs/graph';
import { NativeGraph } from './graphs/native-graph';
import { ReferenceGraph } from './graphs/reference-graph';
import { engineAddon, type NativeIndex } from './native';
import type { Effort, IndexSettings } from './types';

/** What is fixed for the life of an index. A rebuild chooses it anew. */
export interface IndexShape {
  settings: IndexSettings;
  hasGraph: boolean;
  /** The quantizer's model; empty if the index has no codes. */
  model: Float32Array;
  /** How many live nodes there were when the shape was chosen. */
  chosenAtNodes: number;
}

export const NO_MODEL = new Float32Array(0);

/** Below what a rebuild demands of fresh codes, so that one rebuild does not lead straight to the next. */
const MIN_KEPT_FIDELITY = 0.93;

/** One generation of a partition's vectors, with its graph and what calibration learned about it. */
export class VectorIndex {
  readonly nodes: NativeIndex;
  readonly graph: Graph | undefined;
  calibration: Calibration | undefined;
  /** Why only a rebuild can mend this index, if that is so. */
  defect: string | undefined;

  constructor(
    context: IndexContext,
    readonly shape: IndexShape,
  ) {
    const { settings, hasGraph, model } = shape;
    const isNative = context.backend === 'native';
    this.nodes = new (engineAddon().Index)(context.runtime, {
      dimension: settings.dimension,
      metric: settings.metric,
      model,
      graph: hasGraph && isNative ? settings : undefined,
    });
    if (!hasGraph) return;
    this.graph = isNative
      ? new NativeGraph(this.nodes)
      : new ReferenceGraph(this.nodes, settings, context.scratchFolder);
  }

  /** How many nodes wait to be linked. */
  get tail(): number {
    return this.graph ? this.nodes.size() - this.graph.linked : 0;
  }

  /** By what share the graph has grown since it was calibrated. */
  get uncalibratedShare(): number {
    if (!this.graph?.linked) return 0;
    return this.calibration ? this.graph.linked / this.calibration.nodes - 1 : Infinity;
  }

  get memoryBytes(): number {
    return this.nodes.memoryBytes() + (this.graph?.memoryBytes ?? 0);
  }

  /** Walks or scans, whichever is cheaper for the effort, with the result of NativeIndex.search. */
  search(vector: Float32Array, k: number, effort: Effort, pairs: Float64Array): number {
    const { graph } = this;
    if (graph && effort.kind !== 'exact') {
      const ef =
        effort.kind === 'ef'
          ? Math.max(effort.ef, k)
          : efForRecall(this.calibration, graph.linked, effort.target, k);
      if (ef <= graph.maxEf && !isScanCheaper(ef, graph.linked)) return graph.search(vector, k, ef, pairs);
    }
    return this.nodes.search(vector, k, 0, 0, pairs);
  }

  /** One short turn of linking the nodes before `end`. */
  async link(end = this.nodes.size()): Promise<void> {
    try {
      await this.graph?.link(end);
    } catch (error) {
      this.defect = 'linking failed';
      throw error;
    }
  }

  /** Repairs and calibrates the graph, unless later data has made the codes too coarse for it. */
  async tune(check: Check): Promise<void> {
    if (!this.graph?.linked) return;
    const hasNewData = this.nodes.size() > this.shape.chosenAtNodes;
    if (
      this.shape.model.length > 0 &&
      hasNewData &&
      (await measureCodeFidelity(this.nodes, check)) < MIN_KEPT_FIDELITY
    ) {
      this.defect = 'the codes no longer suit the data';
      return;
    }
    await this.graph.repair();
    this.calibration = await calibrate(this.nodes, this.graph, check);
  }
}
