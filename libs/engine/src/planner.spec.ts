import fc from 'fast-check';
import type { SearchOptions } from './native-search';
import { FixedIndex, nodesOf } from './testing/fixed-index';
import { IndexRig } from './testing/index-rig';
import { BALANCED, BALANCED_RECALL, EXACT } from './testing/rig';
import { Generator } from './testing/vectors';

const random = new Generator();

afterAll(IndexRig.closeAll);

describe.each([
  ['native', 'int8'],
  ['native', 'float32'],
  ['native', 'rabitq'],
  ['hnswlib-node', 'float32'],
] as const)('a filtered search of the %s back end with %s', (backend, quantization) => {
  const draw = random.embeddings(48, 5);
  // The odd nodes lie far from the even ones, and so from every query.
  const vectors = draw(6000).map((vector, node) => vector.map((value) => value + 3 * (node % 2)));
  const queries = draw(40);
  let fixed: FixedIndex;
  beforeAll(async () => {
    fixed = await (await FixedIndex.build(vectors, { type: 'hnsw', quantization }, backend)).tuned();
  });

  it.each([0.5, 0.1, 0.01, 0.001])('meets the target when %f of the nodes match, near or far', (share) => {
    const near = fixed.maskOf(() => random.uniform() < share);
    const far = fixed.maskOf((node) => node % 2 === 1 && random.uniform() < 2 * share);
    for (const mask of [near, far]) {
      const { recall, candidates } = fixed.measure(queries, 0.97, mask);
      expect(recall).toBeGreaterThanOrEqual(BALANCED_RECALL);
      expect(candidates).toBeLessThan(1.5 * mask.count);
    }
  });

  it('walks among many matches, and scans few', () => {
    const many = fixed.maskOf((node) => node % 3 > 0);
    const walked = fixed.measure(queries, 0.97, many);
    expect(walked.walks).toBe(1);
    expect(walked.candidates).toBeLessThan(many.count / 4);

    const mask = fixed.maskOf((node) => node % 100 === 0);
    const { plan } = fixed.search({ vector: queries[0]!, k: 10, effort: BALANCED, mask });
    expect(plan).toMatchObject({ strategy: 'scan', ef: 0, candidates: 60 });
  });

  it('gives up a walk that meets no match, and scans the matches', () => {
    const isFar = (node: number): boolean => node % 2 === 1;
    const vector = queries[0]!;
    const { nodes, plan } = fixed.search({
      vector,
      k: 10,
      effort: { kind: 'ef', ef: 20 },
      mask: fixed.maskOf(isFar),
    });
    expect(plan.strategy).toBe('scan');
    expect(nodes).toEqual(fixed.nearest(vector, 10, isFar));
  });

  it('finds the nearest 10 of 12 far matches, and all 12 when asked for 50', () => {
    const matches = (node: number): boolean => node % 2 === 1 && node < 24;
    // Nodes past the end of a mask do not match.
    const mask = { nodes: fixed.maskOf(matches).nodes.subarray(0, 1), count: 12 };
    for (const k of [10, 50]) {
      const vector = queries[0]!;
      expect(fixed.search({ vector, k, effort: BALANCED, mask }).nodes).toEqual(
        fixed.nearest(vector, k, matches),
      );
    }
    expect(
      fixed.search({ vector: queries[0]!, k: 1, effort: BALANCED, mask: fixed.maskOf(() => false) }).nodes,
    ).toEqual([]);
  });
});

describe.each(['int8', 'float32', 'binary'] as const)('a scan with %s', (quantization) => {
  const NODES = 300;
  const isLive = (node: number): boolean => node % 7 !== 3;
  const [vector] = random.vectors(1, 12) as [Float32Array];
  const masks = fc.array(fc.boolean(), { maxLength: NODES + 70, size: 'max' });
  let fixed: FixedIndex;
  beforeAll(async () => {
    fixed = await FixedIndex.build(random.vectors(NODES, 12), { quantization });
    for (let node = 0; node < NODES; node++) if (!isLive(node)) fixed.index.nodes.kill(node);
  });

  function scan(k: number, scanFrom: number, options: SearchOptions): number[] {
    const pairs = new Float64Array(2 * NODES);
    // This depth re-ranks every node.
    const count = fixed.index.nodes.search(vector, k, 0, scanFrom, pairs, { depth: NODES, ...options });
    return nodesOf(pairs.subarray(0, 2 * count));
  }

  it('finds what a naive one does among the live nodes of any mask', () => {
    fc.assert(
      fc.property(masks, fc.integer({ min: 1, max: 200 }), (bits, k) => {
        const nodes = new Uint32Array(Math.ceil(bits.length / 32));
        bits.forEach((bit, node) => (nodes[node >>> 5]! |= Number(bit) << node));
        const found = fixed.search({
          vector,
          k,
          effort: EXACT,
          mask: { nodes, count: bits.filter(Boolean).length },
        });
        expect(found.nodes).toEqual(fixed.nearest(vector, k, (node) => isLive(node) && bits[node] === true));
      }),
      { seed: 1, numRuns: 50 },
    );
  });

  it('reads the ranges and the tail, or everything if those hold fewer than k', () => {
    const cuts = fc.uniqueArray(fc.integer({ min: 1, max: NODES }), { minLength: 3, maxLength: 15 });
    fc.assert(
      fc.property(cuts, masks, fc.integer({ min: 1, max: 40 }), (unsorted, bits, k) => {
        const bounds = unsorted.toSorted((a, b) => a - b);
        const scanFrom = bounds.pop()!;
        const ranges = bounds
          .flatMap((end, i) => (i % 2 === 1 ? [[bounds[i - 1]!, end] as const] : []))
          .reverse();
        const matches = (node: number): boolean => isLive(node) && bits[node] !== false;
        const isRead = (node: number): boolean =>
          node >= scanFrom || ranges.some(([from, end]) => from <= node && node < end);
        const within = fixed.nearest(vector, k, (node) => matches(node) && isRead(node));
        const mask = fixed.maskOf((node) => bits[node] !== false).nodes;
        expect(scan(k, scanFrom, { ranges: Uint32Array.from(ranges.flat()), mask })).toEqual(
          within.length === k ? within : fixed.nearest(vector, k, matches),
        );
      }),
      { seed: 1, numRuns: 50 },
    );
  });

  it('refuses ranges that are not of its nodes', () => {
    expect(() => scan(1, NODES, { ranges: Uint32Array.of(0, NODES + 1) })).toThrow('ranges');
    expect(() => scan(1, NODES, { ranges: Uint32Array.of(0) })).toThrow('ranges');
  });
});
