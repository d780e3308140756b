import { target, targetsReport, verdictOf } from './targets';

describe('a target', () => {
  it.each([
    ['at least', ['missed', 'met', 'met']],
    ['at most', ['met', 'met', 'missed']],
    ['above', ['missed', 'missed', 'met']],
    ['below', ['met', 'missed', 'missed']],
  ] as const)('that is "%s" its bound is judged on the unrounded ratio', (relation, verdicts) => {
    expect([1.999, 2, 2.001].map((ratio) => verdictOf(target('', ratio, relation, 2)))).toEqual(verdicts);
  });

  it.each([NaN, Infinity, 0])('is never met by a ratio of %d', (ratio) => {
    const { figures } = targetsReport([target('a', ratio, 'at most', 1), target('b', ratio, 'at least', 1)]);
    expect(figures).toMatchObject(new Array(2).fill({ verdict: 'not measured' }));
  });
});
