import { splitRecall } from '@nearcast/placement';
import { decodeStruct, encodeStruct, NO_FLOATS } from '@nearcast/proto';
import type { Query, TermQuery } from '@nearcast/proto/internal';
import { hit, rehearse, SHARDS, type Shards, viewOf } from './testing/rehearsal';

const tenanted = viewOf({ multiTenant: true, textFields: [{ path: 'text', language: 'english' }] });
const nearTwo = { route: () => ({ shards: SHARDS, count: 2, reach: Infinity }) };

it('routes only the shared tenant, and gives a whole tenant all of the recall budget', () => {
  const asked: [string, number, number][] = [];
  const search = ({ targetRecall }: Query, shard: number, tenant: string) => {
    asked.push([tenant, shard, targetRecall]);
    return { hits: [hit('same', 1)] };
  };
  const home = tenanted.shardOf('alice');
  const { stats } = rehearse({ tenants: ['alice', '$shared', 'alice'], k: 1 }, { search }, tenanted, nearTwo);
  expect(asked).toEqual([
    ['alice', home, splitRecall(0.97, false).engine],
    ['', 0, splitRecall(0.97, true).engine],
    ['', 1, splitRecall(0.97, true).engine],
  ]);
  expect(stats!.shardsQueried).toBe(new Set([home, 0, 1]).size);
});

describe('a text', () => {
  function run(tenant: string, isUp: (shard: number) => boolean) {
    const ranked: [number, TermQuery['statistics']][] = [];
    const shards: Shards = {
      statistics: (_, shard) =>
        isUp(shard) ? { documents: 10, words: 100, frequencies: [shard, 1] } : undefined,
      rank: ({ statistics }, shard) => {
        ranked.push([shard, statistics]);
        return { hits: [hit(`on-${shard}`, shard)] };
      },
    };
    return {
      ranked,
      ...rehearse({ tenants: [tenant], vector: NO_FLOATS, text: 'two words' }, shards, tenanted),
    };
  }

  it('is ranked in one round for a whole tenant', () => {
    expect(run('alice', () => false).ranked).toEqual([[tenanted.shardOf('alice'), undefined]]);
  });

  it('is ranked by the summed statistics of the shards that answer', () => {
    const { ranked, hits, stats } = run('$shared', (shard) => shard !== 2);
    const sum = { documents: 40, words: 400, frequencies: [8, 4] };
    expect(ranked).toEqual([0, 1, 3, 4].map((shard) => [shard, sum]));
    expect([hits.length, stats]).toEqual([4, { shardsQueried: 5, shardsTotal: 5, partial: true }]);
  });

  it('has no hits when no shard answers', () => {
    expect(run('$shared', () => false)).toMatchObject({ ranked: [], hits: [], stats: { partial: true } });
  });
});

describe('the payloads of a fused search', () => {
  const payloadOf = (id: string, version: number) => encodeStruct({ id, version });

  /** `recordOf` gives the version that a record has by the time it is fetched. */
  function run(recordOf: (id: string) => number | undefined, tenant = 'alice') {
    let moved = 0;
    const shards: Shards = {
      search: ({ k, withPayload }) => {
        moved += withPayload ? k : 0;
        const hits = Array.from({ length: k }, (_, at) => hit(`p${at}`, -at));
        return {
          hits: hits.map((one) => ({ ...one, payload: withPayload ? payloadOf(one.id, 1) : undefined })),
        };
      },
      get: ({ ids }) => {
        moved += ids.length;
        const found = ids.filter((id) => recordOf(id) !== undefined);
        return new Map(
          found.map((id) => [
            id,
            {
              ...hit(id, 0, recordOf(id)),
              payload: payloadOf(id, recordOf(id)!),
              sparse: [],
              remainingMs: 0,
            },
          ]),
        );
      },
    };
    const request = { tenants: [tenant], vectors: [{ vector: Float32Array.of(0, 1) }], k: 2, explain: true };
    const { hits, plan, stats } = rehearse(request, shards, tenanted, nearTwo);
    expect(hits.map(({ payload }) => decodeStruct(payload!))).toEqual([
      { id: 'p0', version: 1 },
      { id: 'p1', version: 1 },
    ]);
    return { moved, passes: plan!.passes, shards: stats!.shardsQueried };
  }

  it('are moved for the winners only', () => {
    expect(run(() => 1)).toEqual({ moved: 2, passes: 1, shards: 1 });
  });

  it.each([
    ['changed', 2],
    ['gone', undefined],
  ])('come with new rankings when a winner has %s meanwhile', (_, version) => {
    expect(run((id) => (id === 'p1' ? version : 1))).toEqual({ moved: 202, passes: 2, shards: 1 });
  });

  it('come with the rankings when routing has spared their homes', () => {
    expect(run(() => 1, '$shared')).toEqual({ moved: 400, passes: 1, shards: 2 });
  });
});
