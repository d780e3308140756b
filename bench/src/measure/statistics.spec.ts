import { alternate, timingOf } from './statistics';

describe('timings', () => {
  it('turn a round into rates and nearest-rank percentiles', () => {
    const latenciesMs = Array.from({ length: 200 }, (_, at) => 200 - at);
    expect(timingOf(latenciesMs, 400, 500, 2000)).toEqual({
      queriesPerSecond: 800,
      cpuUsPerQuery: 5,
      p50Us: 100_000,
      p95Us: 190_000,
      p99Us: 198_000,
    });
  });

  it('are medians of rounds that take turns, without the warm-up', async () => {
    let order = '';
    const side = (name: string, costs: number[]) => () => {
      order += name;
      return Promise.resolve(timingOf([1], 1, 1, costs.shift()!));
    };
    const { a, b } = await alternate({ a: side('a', [999, 5, 100, 7]), b: side('b', [0, 30, 10, 20]) }, 3);
    expect(order).toBe('abbaabba');
    expect([a.cpuUsPerQuery, b.cpuUsPerQuery]).toEqual([7, 20]);
  });
});
