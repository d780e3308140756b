import fc from 'fast-check';
import { splitRecall } from './recall-budget';

describe('splitRecall', () => {
  const targets = fc.double({ min: 0.01, max: 0.9999, noNaN: true });

  it('leaves a margin even when the two stages miss different points', () => {
    fc.assert(
      fc.property(targets, fc.boolean(), (target, routed) => {
        const { routing, engine } = splitRecall(target, routed);
        expect(routing + engine - 1).toBeGreaterThan(target);
        expect(engine).toBeLessThan(1);
        expect(routing < 1).toBe(routed);
      }),
      { seed: 1 },
    );
  });

  it('asks everything of both stages for a target of 1', () => {
    expect(splitRecall(1, true)).toEqual({ routing: 1, engine: 1 });
  });

  it.each([0, 1.01, NaN])('refuses the target %d', (target) => {
    expect(() => splitRecall(target, true)).toThrow('above 0 and at most 1');
  });
});
