import { encodeStruct, type SearchRequest } from '@nearcast/proto';
import type { Hit, Plan, Query } from '@nearcast/proto/internal';
import fc from 'fast-check';
import { hit, ranked, rehearse, SHARDS, viewOf } from '../testing/rehearsal';

const view = viewOf();

/** Routing prefers low shard ids and finds `count` of them enough. A shard without a list is down. */
function run(
  fields: Partial<SearchRequest>,
  held: (Hit[] | undefined)[],
  count: number | undefined,
  reach = Infinity,
) {
  const cells = count === undefined ? undefined : { route: () => ({ shards: SHARDS, count, reach }) };
  const search = ({ k }: Query, shard: number) => held[shard] && { hits: ranked(held[shard]).slice(0, k) };
  return rehearse(fields, { search }, view, cells);
}

describe('a dense search', () => {
  const plenty = SHARDS.map((shard) => Array.from({ length: 10 }, (_, at) => hit(`${shard}-${at}`, at)));

  it('returns the best distinct points of the shards it asked, and k of them whenever k exist', () => {
    const points = fc.array(fc.tuple(fc.nat(5), fc.uniqueArray(fc.nat(4), { minLength: 1, maxLength: 2 })), {
      maxLength: 30,
    });
    const small = fc.integer({ min: 1, max: 5 });
    fc.assert(
      fc.property(points, small, fc.nat(4), small, (rows, k, offset, count) => {
        const on = (wanted: (shard: number) => boolean) =>
          rows.flatMap(([score, homes], at) => (homes.some(wanted) ? [hit(`p${at}`, score)] : []));
        const held = SHARDS.map((shard) => on((home) => home === shard));
        const { hits, stats } = run({ k, offset }, held, count);
        const expected = ranked(on((home) => home < stats!.shardsQueried)).slice(offset, offset + k);
        expect(hits.map(({ id }) => id)).toEqual(expected.map(({ id }) => id));
        expect(hits).toHaveLength(Math.max(0, Math.min(k, rows.length - offset)));
      }),
      { seed: 1, numRuns: 500 },
    );
  });

  it('never passes over a point at rest because another is seen both before and after its move', () => {
    const near = [hit('moving', 9, 1), hit('a', 8), hit('b', 7)];
    const { hits } = run({ k: 2 }, [near, [hit('moving', 1, 2), hit('far', 2)]], 2);
    expect(hits.map(({ id, score }) => [id, score])).toEqual([
      ['moving', 9],
      ['a', 8],
    ]);
  });

  it('shows the newer payload when both copies rank alike', () => {
    for (const versions of [
      [1, 2],
      [2, 1],
    ]) {
      const held = versions.map((version) => [hit('a', 9, version)]);
      expect(run({ k: 1 }, held, 2).hits).toMatchObject([{ version: 2 }]);
    }
  });

  it.each([
    ['what routing finds enough', {}, 2, 2],
    ['no more than max_shards', { maxShards: 1 }, 2, 1],
    ['no more than routing needs under max_shards', { maxShards: 4 }, 2, 2],
    ['max_shards when ef is set too', { maxShards: 4, ef: 50 }, 2, 4],
    ['all for an exact search', { quality: 'exact' as const }, 2, 5],
    ['all while there are no cells', { maxShards: 1 }, undefined, 5],
  ])('asks %s', (_, fields, count, asked) => {
    expect(run(fields, plenty, count).stats).toEqual({
      shardsQueried: asked,
      shardsTotal: 5,
      partial: false,
    });
  });

  it('asks every shard when even the best hit is farther than the cells promised', () => {
    const asked = (reach: number) => run({}, plenty, 1, reach).stats!.shardsQueried;
    expect([asked(-9), asked(-9.5)]).toEqual([1, 5]);
  });

  it('does not widen past max_shards', () => {
    expect(run({ k: 50, maxShards: 3 }, plenty, 1).hits).toHaveLength(30);
  });

  it('goes on to the next shard when one is left out, and says so', () => {
    const { hits, stats } = run({}, [undefined, ...plenty], 1);
    expect([hits.length, stats]).toEqual([10, { shardsQueried: 2, shardsTotal: 5, partial: true }]);
  });

  it('keeps a hit whose score equals min_score', () => {
    expect(run({ minScore: 8 }, plenty, 1).hits.map(({ score }) => score)).toEqual([9, 8]);
  });
});

describe('a filtered search', () => {
  /** Each shard has 1,000 points, and routing wants one more shard for each tenfold k. */
  function reasons(matches: number[], fields: Partial<SearchRequest> = {}) {
    const route = (_query: Float32Array, _recall: number, k: number) => ({
      shards: SHARDS,
      count: Math.min(Math.max(Math.floor(Math.log10(k)), 1), SHARDS.length),
      reach: Infinity,
    });
    const search = ({ k }: Query, shard: number) => ({
      hits: Array.from({ length: Math.min(k, matches[shard]!) }, (_, at) => hit(`${shard}-${at}`, -at)),
      plan: { points: 1000, matches: matches[shard]! } as Plan,
    });
    const request = { filter: encodeStruct({ a: 1 }), ...fields };
    const { plan, hits } = rehearse({ ...request, explain: true }, { search }, view, { route });
    expect(rehearse(request, { search }, view, { route }).hits).toEqual(hits);
    return plan!.rankings[0]!.shards.map(({ reason, round }) => `${round} ${reason}`);
  }
  const nearest = ['1 nearest_cells', '1 nearest_cells'];

  it.each([
    ['half of each shard', [500, 520, 0, 0, 0], []],
    ['few points of each shard', [10, 12, 11, 0, 0], ['2 selective_filter']],
    ['nothing nearby', [0, 0, 0, 0, 900], Array<string>(3).fill('2 selective_filter')],
    ['unlike shares', [500, 300, 0, 0, 0], Array<string>(3).fill('2 uneven_filter')],
    ['all but a few points of one shard', [980, 1000, 0, 0, 0], Array<string>(3).fill('2 uneven_filter')],
    [
      'more in a later shard',
      [10, 12, 400, 0, 0],
      ['2 selective_filter', '3 uneven_filter', '3 uneven_filter'],
    ],
  ])('widens as it must when the filter passes %s', (_, matches, widened) => {
    expect(reasons(matches)).toEqual([...nearest, ...widened]);
  });

  it('stays within max_shards', () => {
    expect(reasons([500, 0, 0, 0, 0], { maxShards: 1 })).toEqual(['1 nearest_cells']);
    expect(reasons([500, 0, 0, 0, 0], { maxShards: 3 })).toEqual([...nearest, '2 uneven_filter']);
  });
});
