import { type Concern, concernsOf, Patience } from './regrouping-policy';

it.each([
  ['even', [1, 4, 6], [1000, 900, 1100], false, []],
  ['uneven', [1, 4, 6], [1000, 800, 1200], false, ['size']],
  ['hot', [1, 4, 6], [1000, 1000, 1000], true, ['load']],
  ['on too few shards', [1, 4], [1500, 1500, 0], false, ['new-shard', 'size']],
  ['on a retiring shard', [1, 2, 4, 6], [700, 700, 700], false, ['retiring-shard']],
  ['nearly empty', [1, 2], [10, 0, 0], true, ['retiring-shard']],
])('judges a collection that is %s', (_, owners, copies, isLoadUneven, concerns) => {
  const shards = [1, 4, 6];
  const points = copies.reduce((a, b) => a + b);
  const census = { points, changes: 0, copies: new Map(shards.map((id, at) => [id, copies[at]!])) };
  expect(concernsOf({ owners, shards, census, leastPoints: 3000, isLoadUneven })).toEqual(concerns);
});

/** The windows in which a look is due, if every look is in vain. */
function looks(
  concerns: Concern[],
  areShardsComplete = true,
  settingAt: (window: number) => string = () => '',
): number[] {
  const patience = new Patience(1);
  return Array.from({ length: 50 }, (_, window) => window).filter((window) => {
    const isDue = patience.isDue(concerns, settingAt(window), areShardsComplete, window);
    if (isDue) patience.lookedInVain(window);
    return isDue;
  });
}

it('looks ever more rarely at what it cannot mend, and at once when the shards change', () => {
  expect(looks([])).toEqual([]);
  expect(looks(['load'])).toEqual([0, 2, 6, 14, 30, 46]);
  expect(looks(['load'], true, (window) => String(window < 40))).toEqual([0, 2, 6, 14, 30, 40, 42, 46]);
});

it('waits a window for sizes to even out, and for more shards that are to come', () => {
  expect([looks(['size'])[0], looks(['new-shard', 'size'], false)[0]]).toEqual([1, 1]);
  expect([looks(['new-shard', 'size'])[0], looks(['retiring-shard'], false)[0]]).toEqual([0, 0]);
});
