import fc from 'fast-check';
import type { Fusion } from '../search';
import { finish, hit, ranked } from '../testing/rehearsal';
import type { Ranking } from './candidate';
import { unseenScore } from './fusion';
import { chooseWinners } from './winners';

type Scores = Record<string, number>;

function rankingOf(scores: Scores, depth = Infinity): Ranking {
  const hits = ranked(Object.entries(scores).map(([id, score]) => ({ ...hit(id, score), tenant: '' })));
  return { hits: hits.slice(0, depth), isOpen: hits.length >= depth };
}

function fused(rankings: Ranking[], fusion: Fusion, page = { end: 100, offset: 0, minScore: -Infinity }) {
  return finish(chooseWinners(rankings, { fusion, decay: undefined, ...page })).winners;
}

const rankings = [rankingOf({ a: 0.9, b: 0.5, c: 0.1 }), rankingOf({ b: 8, d: 2 })];
const rrf: Fusion = { strategy: 'rrf', k: 60, weights: [1, 1] };

it.each<[Fusion, Scores]>([
  [rrf, { b: 1 / 62 + 1 / 61, a: 1 / 61, d: 1 / 62, c: 1 / 63 }],
  [
    { strategy: 'rrf', k: 0, weights: [6, 1] },
    { a: 6, b: 4, c: 2, d: 0.5 },
  ],
  [{ strategy: 'average' }, { b: 4.25, d: 2, a: 0.9, c: 0.1 }],
  [{ strategy: 'maximum' }, { b: 8, d: 2, a: 0.9, c: 0.1 }],
  [
    { strategy: 'weighted', averageWeight: 0.6, maximumWeight: 0.3, hitWeight: 0.1 },
    { b: 2.55 + 2.4 + 0.1, d: 1.85, a: 0.86, c: 0.14 },
  ],
  [
    { strategy: 'relative_score', weights: [3, 1] },
    { a: 3, b: 2.5, c: 0, d: 0 },
  ],
])('fuses two rankings by %j', (fusion, expected) => {
  expect(fused(rankings, fusion).map(({ id, score, distance }) => [id, score, distance])).toEqual(
    Object.entries(expected).map(([id, score]) => [
      id,
      expect.closeTo(score, 12),
      expect.closeTo(-score, 12),
    ]),
  );
});

it('applies offset and min_score to the fused ranking', () => {
  const page = { end: 4, offset: 1, minScore: 1 / 62 };
  expect(fused(rankings, rrf, page).map(({ id }) => id)).toEqual(['a', 'd']);
});

it('scales a ranking of equal scores to 1', () => {
  const winners = fused([rankingOf({ a: 7, b: 7 }), rankingOf({})], {
    strategy: 'relative_score',
    weights: [1, 1],
  });
  expect(winners.map(({ score }) => score)).toEqual([1, 1]);
});

it('ties the points that have the same ranks in another order, and orders them by id', () => {
  const ids = ['a', 'b', 'c', 'd', 'e', 'f', 'g'];
  const rotations = ids.map((_, by) =>
    rankingOf(Object.fromEntries(ids.map((id, at) => [id, (at + by) % 7]))),
  );
  const winners = fused(rotations, { strategy: 'rrf', k: 60, weights: ids.map(() => 1) });
  expect(winners.map(({ id }) => id)).toEqual(ids);
  expect(new Set(winners.map(({ score }) => score)).size).toBe(1);
});

it('keeps the points of two tenants apart, and shows the newest version of each', () => {
  const of = (tenant: string, id: string, version: number) => ({ ...hit(id, 1, version), tenant });
  const lists = [
    [of('a', 'bc', 1), of('ab', 'c', 5), of('b', 'c', 1)],
    [of('a', 'bc', 2), of('ab', 'c', 4)],
  ];
  const winners = fused(
    lists.map((hits) => ({ hits, isOpen: false })),
    { strategy: 'maximum' },
  );
  expect(winners.map(({ tenant, id, version }) => `${tenant} ${id} ${version}`)).toEqual([
    'a bc 2',
    'ab c 5',
    'b c 1',
  ]);
});

describe('on random rankings', () => {
  const scores = fc.dictionary(
    fc.nat(150).map((n) => `p${n}`),
    fc.integer({ min: -20, max: 20 }),
    {
      size: 'large',
      noNullPrototype: true,
    },
  );
  const weight = fc.integer({ min: 0, max: 4 });
  const weights = fc.array(weight, { minLength: 3, maxLength: 3 });
  const fusions = fc.oneof<fc.Arbitrary<Fusion>[]>(
    fc.record({ strategy: fc.constant('rrf'), k: fc.nat(60), weights }),
    fc.record({ strategy: fc.constant('relative_score'), weights }),
    fc.record({ strategy: fc.constantFrom('average', 'maximum') }),
    fc.record({
      strategy: fc.constant('weighted'),
      averageWeight: weight,
      maximumWeight: weight,
      hitWeight: weight,
    }),
  );

  function naiveScore(id: string, lists: Ranking[], fusion: Fusion): number {
    const found = lists.flatMap(({ hits }, at) => {
      const place = hits.findIndex((other) => other.id === id);
      return place < 0
        ? []
        : [{ at, rank: place + 1, score: hits[place]!.score, all: hits.map((h) => h.score) }];
    });
    const sum = (of: (entry: (typeof found)[number]) => number) =>
      found.reduce((total, e) => total + of(e), 0);
    const mean = sum(({ score }) => score) / found.length;
    const highest = Math.max(...found.map(({ score }) => score));
    if (fusion.strategy === 'rrf') return sum(({ at, rank }) => fusion.weights[at]! / (fusion.k + rank));
    if (fusion.strategy === 'weighted') {
      return (
        fusion.averageWeight * mean + fusion.maximumWeight * highest + (fusion.hitWeight * found.length) / 3
      );
    }
    if (fusion.strategy !== 'relative_score') return fusion.strategy === 'average' ? mean : highest;
    return sum(({ at, score, all }) => {
      const range = Math.max(...all) - Math.min(...all);
      return fusion.weights[at]! * (range === 0 ? 1 : (score - Math.min(...all)) / range);
    });
  }

  it('gives the best points by a naive model', () => {
    fc.assert(
      fc.property(
        fc.tuple(scores, scores, scores),
        fusions,
        fc.integer({ min: 1, max: 40 }),
        (all, fusion, end) => {
          const lists = all.map((some) => rankingOf(some));
          const expected = Object.keys(Object.assign({}, ...all)).map((id) => naiveScore(id, lists, fusion));
          const winners = fused(lists, fusion, { end, offset: 0, minScore: -Infinity });
          const close = (score: number) => expect.closeTo(score, 9);
          expect(winners.map(({ score }) => score)).toEqual(
            expected
              .sort((a, b) => b - a)
              .slice(0, end)
              .map(close),
          );
          expect(winners.map(({ score }) => score)).toEqual(
            winners.map(({ id }) => close(naiveScore(id, lists, fusion))),
          );
          expect(winners).toEqual(ranked(winners));
        },
      ),
      { seed: 1, numRuns: 50 },
    );
  });

  it('bounds the score of every point that lies beyond the depth', () => {
    const unscaled = fusions.filter(({ strategy }) => strategy !== 'relative_score');
    fc.assert(
      fc.property(
        fc.tuple(scores, scores, scores),
        unscaled,
        fc.integer({ min: 1, max: 20 }),
        (all, fusion, depth) => {
          const cut = all.map((some) => rankingOf(some, depth));
          const seen = new Set(cut.flatMap(({ hits }) => hits.map(({ id }) => id)));
          const whole = fused(
            all.map((some) => rankingOf(some)),
            fusion,
          );
          const bestUnseen = whole.find(({ id }) => !seen.has(id))?.score ?? -Infinity;
          expect(bestUnseen).toBeLessThanOrEqual(unseenScore(cut, fusion) + 1e-9);
        },
      ),
      { seed: 1, numRuns: 50 },
    );
  });
});
