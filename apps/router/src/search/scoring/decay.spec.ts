import type { SearchRequest } from '@nearcast/proto';
import type { Hit, Query } from '@nearcast/proto/internal';
import fc from 'fast-check';
import { hit, ranked, rehearse, viewOf } from '../testing/rehearsal';

const ORIGIN = '2026-03-01T00:00:00Z';
const DAY_MS = 86_400_000;
const decay = { path: 'at', halfLifeSeconds: 86_400, origin: ORIGIN };
const view = viewOf();

const point = (id: string, score: number, ageDays: number | null): Hit => ({
  ...hit(id, score),
  dateMs: ageDays === null ? undefined : Date.parse(ORIGIN) - ageDays * DAY_MS,
});

function search(points: Hit[], fields: Partial<SearchRequest> = {}) {
  const all = ranked(points);
  const shards = { search: ({ k }: Query, shard: number) => ({ hits: shard === 0 ? all.slice(0, k) : [] }) };
  return rehearse({ decay, explain: true, withPayload: false, ...fields }, shards, view);
}

it.each([
  ['one half-life old', 8, 1, 4],
  ['three half-lives old', 8, 3, 1],
  ['from the future', 8, -5, 8],
  ['without a date', 8, null, 8],
  ['with a negative score', -8, 1, -12],
])('scores a point %s', (_, score, age, expected) => {
  expect(search([point('a', score, age)]).hits).toMatchObject([{ score: expected, distance: -score }]);
});

it('counts from now by default', () => {
  const old = { ...hit('a', 8), dateMs: Date.now() - 1000 * DAY_MS };
  const { hits } = search([old], { decay: { ...decay, halfLifeSeconds: 1000 * 86_400, origin: '' } });
  expect(hits).toMatchObject([{ score: expect.closeTo(4) }]);
});

it('puts the newer first when both scores are too small for a double', () => {
  const { hits } = search([point('a', 2, 3000), point('b', 1, 2000)]);
  expect(hits.map(({ id, score }) => `${id} ${score}`)).toEqual(['b 0', 'a 0']);
});

describe('deepening', () => {
  /** Scores fall slowly, and only one point is new. */
  const withNewAt = (rank: number, count: number) =>
    Array.from({ length: count }, (_, at) => point(`p${at}`, 1 - at / 1e5, at === rank ? 0 : 2));
  const twice = { vectors: [{ vector: Float32Array.of(0, 1) }] };

  it.each<[string, number, Partial<SearchRequest>, string, number, boolean]>([
    ['stops once no unseen point can win', 50, {}, 'p50', 1, false],
    ['finds a new point far down', 700, {}, 'p700', 2, false],
    ['says when it ends at the limit', 10_000, {}, 'p0', 3, true],
    ['stops where scores fall below min_score', 700, { minScore: 0.9995 }, 'none', 1, false],
    ['deepens fused rankings', 150, twice, 'p150', 2, false],
    ['keeps to a given fusion.depth', 150, { ...twice, fusion: { weights: [], depth: 20 } }, 'p0', 1, true],
  ])('%s', (_, rank, fields, best, passes, depthLimited) => {
    const { hits, plan } = search(withNewAt(rank, Math.max(1500, rank + 1)), { k: 1, ...fields });
    expect({ best: hits[0]?.id ?? 'none', ...plan }).toMatchObject({ best, passes, depthLimited });
  });

  it('gives the page that decaying every point would', () => {
    const row = fc.tuple(fc.integer({ min: -50, max: 200 }), fc.option(fc.integer({ min: -2, max: 12 })));
    const rows = fc.array(row, { minLength: 150, maxLength: 400 });
    fc.assert(
      fc.property(rows, fc.integer({ min: 1, max: 60 }), fc.nat(30), (all, k, offset) => {
        const points = all.map(([score, age], at) => point(`p${at}`, score, age));
        const expected = all
          .map(([base, age], at) => {
            const lost = Math.abs(base) * (1 - 2 ** -Math.max(age ?? 0, 0));
            return { id: `p${at}`, base, score: base - lost };
          })
          .sort((a, b) => b.score - a.score || b.base - a.base || (a.id < b.id ? -1 : 1))
          .slice(offset, offset + k);
        expect(search(points, { k, offset }).hits).toMatchObject(
          expected.map(({ id, score }) => ({ id, score })),
        );
      }),
      { seed: 1, numRuns: 40 },
    );
  });
});
