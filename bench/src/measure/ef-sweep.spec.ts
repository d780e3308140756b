import fc from 'fast-check';
import { sweepEf } from './ef-sweep';

describe('sweepEf', () => {
  it('finds an ef that reaches the target, within 2% of the smallest', async () => {
    await fc.assert(
      fc.asyncProperty(fc.integer({ min: 1, max: 10_000 }), async (needed) => {
        const { ef, recall } = await sweepEf('it', (tried) => Promise.resolve(tried / needed), 1, 10);
        expect(recall).toBe(ef / needed);
        expect(recall).toBeGreaterThanOrEqual(1);
        expect(0.98 * ef).toBeLessThanOrEqual(Math.max(needed, 10));
      }),
      { seed: 1 },
    );
  });

  it('fails rather than compare at a lower recall', async () => {
    await expect(sweepEf('it', () => Promise.resolve(0.9), 0.99, 10)).rejects.toThrow(
      '0.9 at ef 10000, not 0.99',
    );
  });
});
