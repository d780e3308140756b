import { ReviewRota } from './review-rota';

const idsUpTo = (count: number) => Array.from({ length: count }, (_, at) => 3 * at + 1);
const sorted = (ids: Iterable<number>) => [...ids].sort((a, b) => a - b);

it('measures every collection each time while they are few', () => {
  const rota = new ReviewRota();
  for (const count of [0, 5, 100, 7])
    expect(sorted(rota.next(idsUpTo(count), () => false))).toEqual(idsUpTo(count));
});

it('gets round 2,000 collections in 20 small reviews, and measures a busy one in each', () => {
  const rota = new ReviewRota();
  const reviews = Array.from({ length: 20 }, () => rota.next(idsUpTo(2000), (id) => id === 3001));
  expect(reviews.map((ids) => [ids.length, ids.includes(3001)])).toEqual(reviews.map(() => [101, true]));
  expect(sorted(new Set(reviews.flat()))).toEqual(idsUpTo(2000));
});
