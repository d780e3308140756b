import type { NodeMask } from '../graphs/graph';
import type { IndexPlan, IndexRequest } from '../planner';
import type { Backend, IndexSettings } from '../types';
import type { VectorIndex } from '../vector-index';
import { IndexRig } from './index-rig';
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

/** An index that is built once, and what it takes to judge its searches. The i-th vector is node i. */
export class FixedIndex {
  private constructor(
    private readonly rig: IndexRig,
    readonly vectors: readonly Float32Array[],
  ) {}

  /** Of distinct vectors, and flat unless told. It is not calibrated. IndexRig.closeAll frees it. */
  static async build(
    vectors: Float32Array[],
    settings: Partial<IndexSettings> = {},
    backend?: Backend,
  ): Promise<FixedIndex> {
    const rig = await IndexRig.open(
      { dimension: vectors[0]!.length, type: 'flat', m: 12, ...settings },
      backend,
    );
    rig.add(vectors);
    await rig.rebuild();
    expect(rig.index.nodes.size()).toBe(vectors.length);
    return new FixedIndex(rig, vectors);
  }

  get index(): VectorIndex {
    return this.rig.index;
  }

  async tuned(): Promise<this> {
    await this.rig.tune();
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
    const found = this.rig.search({ ...wanted, onPlan: (plan) => plans.push(plan) });
    if (plans.length !== 1) throw new Error(`one search reported ${plans.length} plans`);
    return { nodes: found.map(({ node }) => node), keys: found.map(({ key }) => key), plan: plans[0]! };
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
