import fc from 'fast-check';
import { carryOn, collectFrames, Corpus, type Ranked, readerOf, skewed } from '../testing/term-corpus';
import { Generator } from '../testing/vectors';
import type { SparseVector } from '../types';
import { dotProductQuery, SparseIndex } from './index';

type Points = Corpus<SparseVector[], SparseIndex>;

/** Values are eighths, so sums are exact in any order and ties are common. */
function vectorOf(random: Generator, name: string, lowest: number): SparseVector {
  const drawn = Array.from(
    { length: 1 + skewed(random, 12) },
    () => 0xffffffff - 65_536 * skewed(random, 300),
  );
  const indices = [...new Set(drawn)].sort((a, b) => a - b);
  return { name, indices, values: Float32Array.from(indices, () => lowest + skewed(random, 64) / 8) };
}

function pointOf(random: Generator, lowest: number): SparseVector[] {
  return ['a', 'ab'].filter(() => random.uniform() < 0.8).map((name) => vectorOf(random, name, lowest));
}

function filled(random: Generator, length: number, lowest: number): Points {
  return new Corpus(
    new SparseIndex(),
    Array.from({ length }, (_, i): [string, SparseVector[]] => [`p${i}`, pointOf(random, lowest)]),
  );
}

function naive(points: Points, query: SparseVector, passes?: (point: SparseVector[]) => boolean): Ranked[] {
  return points.ranking((point) => {
    const stored = point.find(({ name }) => name === query.name);
    const products = query.indices.flatMap((index, i) =>
      stored?.indices.includes(index)
        ? [query.values[i]! * stored.values[stored.indices.indexOf(index)]!]
        : [],
    );
    return products.length > 0 && (passes?.(point) ?? true)
      ? products.reduce((sum, one) => sum + one, 0)
      : undefined;
  });
}

function churn(points: Points, random: Generator, writes: number, lowest: number): void {
  for (let i = 0; i < writes; i++) {
    const id = `p${Math.floor(1000 * random.uniform())}`;
    if (random.uniform() < 0.4) points.delete(id);
    else points.put(id, pointOf(random, lowest));
  }
}

const hasBoth = (point: SparseVector[]) => point.length === 2;

describe('a sparse index', () => {
  it.each([
    ['positive', 0.125, 0.125],
    ['mixed', -1, -1],
    ['negative', -9, 0.125],
  ])(
    'ranks by the dot product when scores are %s, through writes and a restore',
    async (_, lowest, lowestAsked) => {
      const random = new Generator(1);
      const points = filled(random, 1000, lowest);
      for (let round = 0; round < 3; round++) {
        for (let i = 0; i < 8; i++) {
          const query = vectorOf(random, i % 2 === 0 ? 'a' : 'ab', lowestAsked);
          const passes = i < 3 ? hasBoth : undefined;
          const expected = naive(points, query, passes);
          for (const k of [1, 10, 200]) {
            expect(await points.top(dotProductQuery(query), k, passes)).toEqual(expected.slice(0, k));
          }
        }
        const frames = await collectFrames(points.index.save(carryOn));
        points.index = new SparseIndex();
        await points.index.restore(readerOf(frames), () => true);
        churn(points, random, 800, lowest);
      }
    },
  );

  it('skips no hit whatever the magnitudes are', async () => {
    const vector = fc
      .array(fc.float({ noNaN: true, noDefaultInfinity: true }), { minLength: 3, maxLength: 3 })
      .map((values) => ({ name: '', indices: [0, 1, 2], values: Float32Array.from(values) }));
    const stored = fc.sample(vector, { seed: 1, numRuns: 600 });
    const points: Points = new Corpus(new SparseIndex());
    stored.forEach((one, i) => points.put(`p${i}`, [one]));
    await fc.assert(
      fc.asyncProperty(vector, async (query) => {
        const all = await points.top(dotProductQuery(query), 601);
        expect(await points.top(dotProductQuery(query), 5)).toEqual(all.slice(0, 5));
      }),
      { seed: 2, numRuns: 50 },
    );
  });

  it('scores few of the points that share an index', async () => {
    const points = filled(new Generator(2), 5000, 0.125);
    const query = {
      name: 'a',
      indices: [0xfff5ffff, 0xfffeffff, 0xffffffff],
      values: Float32Array.of(4, 0.5, 0.25),
    };
    const expected = naive(points, query);
    expect(await points.top(dotProductQuery(query), 10)).toEqual(expected.slice(0, 10));
    expect(points.work.touched).toBeLessThan(expected.length / 3);
  });

  it.each([undefined, hasBoth])(
    'answers as of its end when the best points keep changing (%#)',
    async (passes) => {
      const random = new Generator(3);
      const points = filled(random, 1000, -1);
      for (let i = 0; i < 10; i++) {
        const query = vectorOf(random, 'a', -1);
        const hits = await points.top(dotProductQuery(query), 5, passes, () => {
          const [best] = naive(points, query, passes);
          if (best) points.delete(best.id);
          churn(points, random, 20, -1);
        });
        expect(hits).toEqual(naive(points, query, passes).slice(0, 5));
      }
    },
  );

  it('goes on when it is emptied and filled again during a search', async () => {
    const random = new Generator(4);
    const points = filled(random, 500, 0);
    const query = { name: 'a', indices: [0xffffffff], values: Float32Array.of(1) };
    let pauses = 0;
    const hits = await points.top(dotProductQuery(query), 5, undefined, () => {
      if (++pauses !== 2) return;
      for (const id of [...points.values.keys()]) points.delete(id);
      churn(points, random, 300, 0);
    });
    expect(hits).toHaveLength(5);
    expect(hits).toEqual(naive(points, query).slice(0, 5));
  });

  it('is usable after a search was cancelled midway', async () => {
    const points = filled(new Generator(5), 1000, 0);
    const query = { name: 'a', indices: [0xffffffff], values: Float32Array.of(1) };
    let pauses = 0;
    const cancel = () => {
      if (++pauses === 2) throw new Error('cancelled');
    };
    await expect(points.top(dotProductQuery(query), 5, undefined, cancel)).rejects.toThrow('cancelled');
    expect(await points.top(dotProductQuery(query), 5)).toEqual(naive(points, query).slice(0, 5));
  });
});
