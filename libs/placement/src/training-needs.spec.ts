import fc from 'fast-check';
import { cellCountFor, trainingNeeds } from './training-needs';

describe('trainingNeeds', () => {
  it('asks for no more than there is, and for a bounded number of bytes', () => {
    const upTo = (max: number) => fc.integer({ min: 1, max });
    fc.assert(
      fc.property(upTo(1024), upTo(16_384), fc.oneof(upTo(100), upTo(1e9)), (shards, dimension, points) => {
        const { samples, probes } = trainingNeeds(shards, dimension, points);
        expect(samples).toBeGreaterThan(0);
        expect(samples + probes).toBeLessThanOrEqual(points);
        expect((samples + 11 * probes) * dimension * 4).toBeLessThanOrEqual(192 * 2 ** 20);
        expect(cellCountFor(shards, samples)).toBeLessThanOrEqual(samples);
      }),
      { seed: 1 },
    );
  });

  it('supports 64 cells a shard in a large collection', () => {
    expect(cellCountFor(16, trainingNeeds(16, 768, 1e6).samples)).toBe(1024);
  });
});
