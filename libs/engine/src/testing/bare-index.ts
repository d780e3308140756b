import { tmpdir } from 'node:os';
import { trainCodes } from '../codes';
import type { IndexContext } from '../context';
import type { NodeMask } from '../graphs/graph';
import { engineAddon } from '../native';
import { type IndexPlan, type IndexRequest, resumeSearch, searchIndex } from '../planner';
import { tuneIndex } from '../tuning';
import type { Backend, IndexSettings } from '../types';
import { NO_MODEL, VectorIndex } from '../vector-index';
import { naiveDistance } from './vectors';

export interface Answer {
  /** The first k, best first. */
  nodes: number[];
  keys: number[];
  plan: IndexPlan;
}

export function nodesOf(pairs: Float64Array): number[] {
  return Array.from(pairs.filter((_, i) => i % 2 === 0));
}

/** A vector index without a partition around it. Its vectors are distinct, so the i-th is node i. */
export class BareIndex {
  private static readonly opened: BareIndex[] = [];

  private constructor(
    private readonly context: IndexContext,
    readonly index: VectorIndex,
    readonly vectors: readonly Float32Array[],
  ) {}

  /** With codes if they are wanted, and linked, but not calibrated. */
  static async build(
    vectors: readonly Float32Array[],
    changes: Partial<IndexSettings> = {},
    backend: Backend = 'native',
  ): Promise<BareIndex> {
    const settings: IndexSettings = {
      dimension: vectors[0]!.length,
      metric: 'euclidean',
      type: 'flat',
      m: 12,
      efConstruction: 48,
      quantization: 'int8',
      ...changes,
    };
    const context = { runtime: new (engineAddon().Runtime)(tmpdir(), 2), backend, scratchFolder: tmpdir() };
    const shape = { settings, hasGraph: false, model: NO_MODEL, chosenAtNodes: vectors.length };
    const uncoded = new VectorIndex(context, shape);
    uncoded.add(vectors);
    const model = await trainCodes(context, uncoded.nodes, settings);
    await uncoded.nodes.dispose();

    const index = new VectorIndex(context, { ...shape, model, hasGraph: settings.type === 'hnsw' });
    const bare = new BareIndex(context, index, vectors);
    BareIndex.opened.push(bare);
    expect(index.add(vectors).at(-1)).toBe(vectors.length - 1);
    while (index.tail > 0) await index.link();
    return bare;
  }

  /** For afterEach or afterAll. */
  static closeAll = async (): Promise<void> => {
    for (const { context, index } of BareIndex.opened.splice(0)) {
      await index.nodes.dispose();
      context.runtime.close();
    }
  };

  async tuned(): Promise<this> {
    await tuneIndex(this.index, () => undefined);
    return this;
  }

  maskOf(matches: (node: number) => boolean): NodeMask {
    const mask = { nodes: new Uint32Array(Math.ceil(this.vectors.length / 32)), count: 0 };
    for (let node = 0; node < this.vectors.length; node++) {
      if (!matches(node)) continue;
      mask.nodes[node >>> 5]! |= 1 << node;
      mask.count++;
    }
    return mask;
  }

  search(wanted: Omit<IndexRequest, 'onPlan'>): Answer {
    const plans: IndexPlan[] = [];
    const request = { ...wanted, onPlan: (plan: IndexPlan) => void plans.push(plan) };
    const written = new Float64Array(256);
    const outcome = searchIndex(this.index, request, written);
    let pairs: Float64Array | undefined = outcome >= 0 ? written.subarray(0, 2 * outcome) : undefined;
    while (!pairs) pairs = resumeSearch(this.index, request, outcome);
    if (outcome < 0) this.index.nodes.abandon(outcome);
    if (plans.length !== 1) throw new Error(`one search reported ${plans.length} plans`);
    const best = pairs.subarray(0, 2 * wanted.k);
    return { nodes: nodesOf(best), keys: Array.from(best.filter((_, i) => i % 2 === 1)), plan: plans[0]! };
  }

  /** The k nearest of the nodes that match, by plain arithmetic. */
  nearest(query: Float32Array, k: number, matches: (node: number) => boolean = () => true): number[] {
    const { metric } = this.index.shape.settings;
    const nodes = this.vectors.map((_, node) => node).filter(matches);
    const distances = new Float64Array(this.vectors.length);
    for (const node of nodes) distances[node] = naiveDistance(metric, query, this.vectors[node]!);
    return nodes.sort((a, b) => distances[a]! - distances[b]!).slice(0, k);
  }

  /** Means over the queries, against exact search. Each must get as many hits as that does. */
  measure(queries: readonly Float32Array[], target: number, mask?: NodeMask, k = 10) {
    const means = { recall: 0, candidates: 0, reranked: 0, walks: 0 };
    for (const vector of queries) {
      const exact = this.search({ vector, k, mask, effort: { kind: 'exact' } }).keys;
      const { nodes, keys, plan } = this.search({ vector, k, mask, effort: { kind: 'recall', target } });
      if (new Set(nodes).size !== exact.length) throw new Error(`${nodes.length} hits, not ${exact.length}`);
      means.recall += keys.filter((key) => key <= exact.at(-1)!).length / exact.length;
      means.candidates += plan.candidates;
      means.reranked += plan.reranked;
      means.walks += Number(plan.strategy === 'graph');
    }
    for (const key of ['recall', 'candidates', 'reranked', 'walks'] as const) means[key] /= queries.length;
    return means;
  }
}
