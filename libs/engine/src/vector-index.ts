import type { Calibration } from './calibration';
import type { IndexContext } from './context';
import type { Graph } from './graphs/graph';
import { NativeGraph } from './graphs/native-graph';
import { ReferenceGraph } from './graphs/reference-graph';
import { engineAddon, type NativeIndex } from './native';
import type { IndexSettings } from './types';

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

  get memoryBytes(): number {
    return this.nodes.memoryBytes() + (this.graph?.memoryBytes ?? 0);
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
}
