import { randomInt } from 'node:crypto';
import { isBitMetric, packBits, storedDimension, unpackBits } from './bits';
import type { Calibration } from './calibration';
import type { IndexContext } from './context';
import type { Graph } from './graphs/graph';
import { NativeGraph } from './graphs/native-graph';
import { ReferenceGraph } from './graphs/reference-graph';
import { InvertedLists } from './ivf/inverted-lists';
import { engineAddon, type NativeIndex, type Placement } from './native';
import type { Backend, IndexSettings } from './types';

/** What is fixed for the life of an index. A rebuild chooses it anew. */
export interface IndexShape {
  settings: IndexSettings;
  /** Under `ivf`, the graph is the inverted lists. */
  hasGraph: boolean;
  /** The quantizer's model; empty if the index has no codes. */
  model: Float32Array;
  /** How many live nodes there were when the shape was chosen. */
  chosenAtNodes: number;
}

export const NO_MODEL = new Float32Array(0);

function placementOf({ type, quantization, metric }: IndexSettings): Placement {
  if (type === 'ivf') return 'paged';
  // Without codes, the vectors are what every search reads.
  return quantization === 'float32' || isBitMetric(metric) ? 'memory' : 'file';
}

/** One generation of a partition's vectors, with its graph and what calibration learned about it. */
export class VectorIndex {
  readonly backend: Backend;
  readonly nodes: NativeIndex;
  readonly graph: Graph | undefined;
  calibration: Calibration | undefined;
  /** Why only a rebuild can mend this index, if that is so. */
  defect: string | undefined;

  constructor(
    context: IndexContext,
    readonly shape: IndexShape,
    /** Tells this numbering of the nodes from every other, also in a checkpoint. */
    readonly generation = randomInt(2 ** 47),
  ) {
    const { settings, hasGraph, model } = shape;
    this.backend = context.backend;
    const hasNativeGraph = hasGraph && settings.type === 'hnsw' && context.backend === 'native';
    this.nodes = new (engineAddon().Index)(context.runtime, {
      dimension: storedDimension(settings),
      metric: settings.metric,
      placement: this.placement,
      model,
      graph: hasNativeGraph ? settings : undefined,
    });
    if (!hasGraph) return;
    if (hasNativeGraph) this.graph = new NativeGraph(this.nodes);
    else if (settings.type === 'ivf') this.graph = new InvertedLists(this.nodes, settings, context.runtime);
    else this.graph = new ReferenceGraph(this.nodes, settings, context.scratchFolder);
  }

  get placement(): Placement {
    return placementOf(this.shape.settings);
  }

  /** The number of the pack file that some nodes are read from, which may have been removed since. */
  get mappedPack(): number | undefined {
    return this.nodes.mappedPack();
  }

  /**
   * Whether that file was cut short or failed to read while in use. Then some nodes read as zeros: what was last
   * read from the index may be wrong, and only a load from the source mends it.
   */
  get isDamaged(): boolean {
    return this.nodes.isDamaged();
  }

  /** How many nodes wait to be linked. */
  get tail(): number {
    return this.graph ? this.nodes.size() - this.graph.linked : 0;
  }

  get memoryBytes(): number {
    return this.nodes.memoryBytes() + (this.graph?.memoryBytes ?? 0);
  }

  /** As the nodes hold it. */
  storedForm(vector: Float32Array): Float32Array {
    return isBitMetric(this.shape.settings.metric) ? packBits(vector) : vector;
  }

  /** The node of each vector, which is now live. */
  add(vectors: readonly Float32Array[]): Uint32Array {
    return this.nodes.add(isBitMetric(this.shape.settings.metric) ? vectors.map(packBits) : vectors);
  }

  /** As written, one after the other. */
  readVectors(nodes: Uint32Array): Float32Array {
    const { metric, dimension } = this.shape.settings;
    const stored = this.nodes.readVectors(nodes);
    return isBitMetric(metric) ? unpackBits(stored, dimension) : stored;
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
