import fc from 'fast-check';
import { surplusBackups } from './retention';

const STATES = ['complete', 'complete', 'unfinished', 'damaged', 'locked', 'newer', 'unreadable'] as const;
const listings = fc
  .uniqueArray(fc.record({ createdAtMs: fc.nat(50), state: fc.constantFrom(...STATES) }), {
    selector: ({ createdAtMs }) => createdAtMs,
  })
  .map((all) => all.map((each, index) => ({ ...each, name: `b${index}` })));

describe('surplusBackups', () => {
  it('gives up a backup only when enough later ones are complete', () => {
    fc.assert(
      fc.property(listings, fc.nat(4), (all, keep) => {
        const expected = all.filter(({ state, createdAtMs }) => {
          const later = all.filter((other) => other.state === 'complete' && other.createdAtMs > createdAtMs);
          return (
            later.length > 0 && (state === 'unfinished' || (state === 'complete' && later.length >= keep))
          );
        });
        expected.sort((a, b) => a.createdAtMs - b.createdAtMs);
        expect(surplusBackups(all, keep)).toEqual(expected.map(({ name }) => name));
      }),
      { seed: 1, numRuns: 300 },
    );
  });

  it('orders backups of one moment by name', () => {
    const all = ['b', 'c', 'a'].map((name) => ({ name, createdAtMs: 5, state: 'complete' as const }));
    expect(surplusBackups(all, 1)).toEqual(['a', 'b']);
  });
});
