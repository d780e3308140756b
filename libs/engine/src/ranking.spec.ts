import fc from 'fast-check';
import { compareHits, compareIds } from './ranking';

describe('ranking', () => {
  it('orders ids as their UTF-8 bytes', () => {
    const id = fc.string({
      unit: fc.constantFrom('a', '\u0000', 'é', '\ud7ff', '\ue000', '\uffff', '😀', '𐀀'),
      maxLength: 4,
    });
    fc.assert(
      fc.property(id, id, (a, b) => {
        expect(Math.sign(compareIds(a, b))).toBe(Buffer.compare(Buffer.from(a), Buffer.from(b)));
      }),
      { seed: 1, numRuns: 1000 },
    );
  });

  it('orders hits by score, then distance, then id', () => {
    const ordered = [
      { id: 'z', score: 1, distance: 0 },
      { id: 'a', score: 1, distance: 1e-20 },
      { id: 'b', score: 1, distance: 1e-20 },
      { id: 'a', score: 0.5, distance: 1 },
    ];
    expect(ordered.toReversed().sort(compareHits)).toEqual(ordered);
  });
});
