import type { MoveStep } from '@nearcast/proto/internal';
import { epochsAt } from './move-rules';

const [FROM, TO] = [3, 9];
const STEPS: (MoveStep | undefined)[] = ['copying', 'opening', 'flipping', 'fencing', 'retiring', undefined];
const rows = [epochsAt(undefined, 0, FROM), ...STEPS.map((step) => epochsAt(step, FROM, TO))];

/** Shards are at most one step apart, and a router may have any step that a shard has. */
const neighbours = rows.slice(1).flatMap((row, i) => [
  [rows[i]!, row],
  [row, rows[i]!],
  [row, row],
]);

describe('copy, flip, retire', () => {
  it('never lets one shard answer by a map that another has stopped writing by', () => {
    for (const [one, other] of neighbours) {
      expect(other!.writeEpochs).toEqual(expect.arrayContaining(one!.readEpochs));
    }
  });

  it('never publishes a map to routers that some shard refuses', () => {
    for (const [one, other] of neighbours) expect(other!.readEpochs).toContain(one!.activeEpoch);
  });

  it('does not answer by the new map before the copying has ended', () => {
    expect(epochsAt('copying', FROM, TO).readEpochs).toEqual([FROM]);
  });
});
