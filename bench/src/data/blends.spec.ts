import { blendsOf } from './blends';
import { vectorList } from './data-set';

const corners = { dimension: 4, count: 4, values: new Float32Array(16).map((_, at) => Number(at % 5 === 0)) };

describe('blends', () => {
  it('are distinct, and each lies between two different points', () => {
    const blends = vectorList(blendsOf(corners, 500));
    expect(new Set(blends.map(String)).size).toBe(500);
    for (const blend of blends) {
      const [, none, lesser, greater] = blend.toSorted();
      expect(none).toBe(0);
      expect(lesser).toBeGreaterThanOrEqual(0.1);
      expect(lesser! + greater!).toBeCloseTo(1);
    }
  });

  it('of a small set start those of a large one', () => {
    expect(blendsOf(corners, 50).values.subarray(0, 20)).toEqual(blendsOf(corners, 5).values);
  });
});
