import { filterBreadth } from './filter-breadth';
import { seededRandom } from './random';
import { range } from './testing/synthetic';

const shard = (matches: number, points = 1000) => ({ points, matches });

it.each([
  ['nothing known', [], 20],
  ['every point', [shard(1000), shard(3000, 3000)], 20],
  ['a tenth of each', [shard(90), shard(310, 3000)], 200],
  ['no point', [shard(0), shard(0)], Infinity],
  ['a tenth of one and a fifth of the other', [shard(100), shard(200)], undefined],
  ['a tenth beside an empty shard', [shard(100), shard(0, 0)], 200],
])('judges a filter that passes %s', (_, shares, breadth) => {
  expect(filterBreadth(shares, 10)).toBe(breadth);
});

it('seldom takes chance for a dependence on position', () => {
  const random = seededRandom(1);
  const draw = () => shard(range(1000).filter(() => random() < 0.1).length);
  const alarms = range(200).filter(() => filterBreadth([draw(), draw(), draw()], 10) === undefined);
  expect(alarms.length).toBeLessThan(6);
});
