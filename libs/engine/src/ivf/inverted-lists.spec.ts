import { isBitMetric } from '../bits';
import type { NodeMask } from '../graphs/graph';
import type { IndexPlan } from '../planner';
import { reasonToRebuild } from '../rebuild';
import { IndexRig } from '../testing/index-rig';
import { BALANCED, BALANCED_RECALL, EXACT, Rig } from '../testing/rig';
import { deletionsOf, Generator, pointsOf } from '../testing/vectors';
import type { Backend, Effort, IndexSettings } from '../types';

const COUNT = 6000;
const CLUSTERS = 30;

afterEach(IndexRig.closeAll);
afterEach(Rig.closeAll);

/** Vector i belongs to cluster i % CLUSTERS. Clusters overlap, and each spans several lists. */
function clustered({ dimension, metric }: IndexSettings, count: number, seed: number): Float32Array[] {
  const centres = new Generator(7).vectors(CLUSTERS, dimension);
  const random = new Generator(seed);
  const isBits = isBitMetric(metric);
  return Array.from({ length: count }, (_, i) =>
    centres[i % CLUSTERS]!.map((centre) => {
      const value = centre + 2.4 * (random.uniform() - 0.5);
      return isBits ? Number(value > 0) : value;
    }),
  );
}

async function builtRig(settings: Partial<IndexSettings> = {}, backend?: Backend): Promise<IndexRig> {
  const rig = await IndexRig.open({ type: 'ivf', dimension: 24, ...settings }, backend);
  rig.add(clustered(rig.settings, COUNT, 1));
  await rig.rebuild();
  await rig.tune();
  return rig;
}

/** Against exact search, with queries that the index has not seen. */
function measure(rig: IndexRig, effort: Effort = BALANCED, mask?: NodeMask) {
  const plans: IndexPlan[] = [];
  let right = 0;
  for (const vector of clustered(rig.settings, 150, 2)) {
    const exact = rig.search({ vector, k: 10, effort: EXACT, mask });
    const found = rig.search({ vector, k: 10, effort, mask, onPlan: (plan) => plans.push(plan) });
    expect(found).toHaveLength(10);
    right += found.filter(({ key }) => key <= exact[9]!.key).length;
  }
  return {
    recall: right / 10 / plans.length,
    strategies: [...new Set(plans.map((plan) => plan.strategy))],
    candidates: plans.reduce((sum, plan) => sum + plan.candidates, 0) / plans.length,
  };
}

function expectGoodLists(result: ReturnType<typeof measure>): void {
  expect(result.strategies).toEqual(['lists']);
  expect(result.recall).toBeGreaterThanOrEqual(BALANCED_RECALL);
  expect(result.candidates).toBeLessThan(COUNT / 3);
}

function maskOf(rig: IndexRig, matches: (position: number) => boolean): NodeMask {
  const chosen = rig.nodes.filter((_, position) => matches(position));
  const nodes = new Uint32Array(Math.ceil(rig.index.nodes.size() / 32));
  for (const node of chosen) nodes[node >>> 5]! |= 1 << node;
  return { nodes, count: chosen.length };
}

describe('an ivf index', () => {
  it.each<[Partial<IndexSettings>, Backend]>([
    [{ metric: 'cosine', quantization: 'rabitq' }, 'native'],
    [{ metric: 'dot', quantization: 'float32' }, 'native'],
    [{ metric: 'euclidean', quantization: 'product' }, 'native'],
    [{ metric: 'dot', quantization: 'binary' }, 'native'],
    [{ metric: 'hamming', quantization: 'binary', dimension: 70 }, 'native'],
    [{ metric: 'jaccard', quantization: 'binary', dimension: 70 }, 'native'],
    [{ metric: 'cosine' }, 'hnswlib-node'],
  ])('meets the recall target from a part of its lists: %j, %s', async (settings, backend) => {
    expectGoodLists(measure(await builtRig(settings, backend)));
  });

  it('reads less for a lower target, and gives k results from however few lists', async () => {
    const rig = await builtRig();
    const low = measure(rig, { kind: 'recall', target: 0.8 });
    expect(low.recall).toBeGreaterThanOrEqual(0.78);
    expect(low.candidates).toBeLessThan(0.8 * measure(rig).candidates);

    const onPlan = jest.fn<undefined, [IndexPlan]>();
    const [vector] = clustered(rig.settings, 1, 3);
    expect(rig.search({ vector: vector!, k: 500, effort: { kind: 'ef', ef: 1 }, onPlan })).toHaveLength(500);
    expect(onPlan.mock.lastCall![0].strategy).toBe('lists');
  });

  it('reads on past lists that a filter or deletes have emptied', async () => {
    const rig = await builtRig();
    const isInFewClusters = (position: number): boolean => position % CLUSTERS < 10;
    for (const matches of [(position: number) => position % 7 < 2, isInFewClusters])
      expectGoodLists(measure(rig, BALANCED, maskOf(rig, matches)));

    rig.nodes.forEach((node, position) => isInFewClusters(position) && rig.index.nodes.kill(node));
    expectGoodLists(measure(rig));
  });

  it('finds newcomers in their lists, until they are many enough to be laid out', async () => {
    const rig = await builtRig();
    const newcomers = clustered(rig.settings, 1600, 4);
    rig.add(newcomers.slice(0, 1400));
    await rig.link();
    expect(reasonToRebuild(rig.context, rig.index, rig.settings)).toBeUndefined();
    expectGoodLists(measure(rig));
    const nearest = newcomers
      .slice(0, 1400)
      .map((vector) => rig.search({ vector, k: 1, effort: { kind: 'ef', ef: 1 } })[0]!.node);
    expect(nearest).toEqual(rig.nodes.slice(COUNT));
    await rig.tune();
    expectGoodLists(measure(rig));

    rig.add(newcomers.slice(1400));
    expect(reasonToRebuild(rig.context, rig.index, rig.settings)).toBe('many vectors were added');
  });

  it('stays a scan if its vectors are deleted while it is built', async () => {
    const rig = await IndexRig.open({ type: 'ivf' });
    rig.add(clustered(rig.settings, 2100, 1));
    const rebuilt = rig.rebuild();
    for (const node of rig.nodes.splice(5)) rig.index.nodes.kill(node);
    await rebuilt;
    expect([rig.index.graph, rig.index.nodes.size()]).toEqual([undefined, 5]);
  });

  it('changes to and from every other kind while it is written to and searched', async () => {
    const rig = await Rig.open();
    const subject = rig.subject({ type: 'ivf', m: 6, efConstruction: 16 });
    const pointsFor = (count: number, round: number) =>
      pointsOf(clustered(subject.settings, count, 10 + round), `${round}-`);
    await subject.index(pointsFor(2300, 0));
    const changes: Partial<IndexSettings>[] = [
      { type: 'hnsw', quantization: 'float32' },
      { type: 'ivf', quantization: 'binary' },
      { type: 'flat', quantization: 'int8' },
      { type: 'ivf', quantization: 'float32' },
      { type: 'hnsw', quantization: 'int8' },
      { type: 'ivf' },
    ];
    let round = 0;
    for (const change of changes) {
      subject.settings = { ...subject.settings, ...change };
      const rebuilds = rig.eventsOf('rebuilt').length;
      const done = subject.partition.optimize();
      for (let writes = 0; writes < 20 && rig.eventsOf('rebuilt').length === rebuilds; writes++) {
        const added = pointsFor(5, ++round);
        await subject.write([...deletionsOf([...subject.source.points.values()].slice(0, 5)), ...added]);
        expect(await subject.search(added[0]!.vector, 1, EXACT)).toMatchObject([{ id: added[0]!.id }]);
        await new Promise(setImmediate);
      }
      await done;
      await rig.engine.checkpoint();
    }
    expect(rig.eventsOf('rebuilt').filter(({ reason }) => reason === 'the settings changed')).toHaveLength(6);
    await subject.expectInSync();

    await rig.restart();
    await subject.expectInSync();
    expect((await subject.measure(clustered(subject.settings, 100, 2))).recall).toBeGreaterThan(
      BALANCED_RECALL,
    );
    expect(rig.events.map(({ type }) => type)).toEqual(['loaded']);
    expect(subject.source.scans).toBeLessThanOrEqual(1);
  });
});
