import type { CollectionRecord } from '@nearcast/proto/internal';
import { isOutdated, needOf } from './training-policy';

const LEAST = 1000;
const trainedAt = (points: number) => ({ trainedPoints: points, trainedChanges: points }) as CollectionRecord;

it.each([
  ['too small', 0, 999, 5000, 'none', false],
  ['large enough', 0, 1000, 1000, 'training', true],
  ['far beyond that', 0, 4000, 4000, 'overdue-training', true],
  ['unchanged', 2000, 2000, 2000, 'none', false],
  ['a little changed', 2000, 2000, 2300, 'none', true],
  ['a quarter changed', 2000, 2000, 2500, 'drift-check', true],
  ['doubled', 2000, 4000, 4000, 'training', true],
  ['nearly emptied', 2000, 10, 3990, 'none', false],
])('decides on a collection that is %s', (_, trained, points, changes, unasked, whenAsked) => {
  expect(needOf(trainedAt(trained), { points, changes }, LEAST, 0)).toBe(unasked);
  expect(isOutdated(trainedAt(trained), { points, changes }, LEAST)).toBe(whenAsked);
});

it('does not test the same changes for drift twice', () => {
  expect(needOf(trainedAt(2000), { points: 2000, changes: 2900 }, LEAST, 2500)).toBe('none');
});
