import { zipfSizes } from './population';

it('gives tenants sizes that follow 1 / rank and add up', () => {
  const sizes = zipfSizes(1000, 20_000);
  expect(sizes.reduce((sum, size) => sum + size)).toBe(20_000);
  expect(Math.min(...sizes)).toBeGreaterThanOrEqual(1);
  expect(sizes[1]! / sizes[19]!).toBeCloseTo(10, 0);
  expect(zipfSizes(5, 5)).toEqual([1, 1, 1, 1, 1]);
});
