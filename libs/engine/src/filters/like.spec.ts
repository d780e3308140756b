import fc from 'fast-check';
import { flawOfLike, likeMatcher } from './like';

function naive(pattern: string[], text: string[]): boolean {
  const [first, ...rest] = pattern;
  if (first === undefined) return text.length === 0;
  if (first === '%') return naive(rest, text) || (text.length > 0 && naive(pattern, text.slice(1)));
  const isSame = first === '_' || first.replace(/^\\/, '').toLowerCase() === text[0]?.toLowerCase();
  return text.length > 0 && isSame && naive(rest, text.slice(1));
}

it('matches as a search of every way to fill the wildcards does', () => {
  const characters = ['a', 'a', 'A', 'b', 'É', 'é', '😀', '\n', '.', '(', '-'];
  const pattern = fc.array(
    fc.constantFrom('%', '%', '%', '_', '_', '\\%', '\\_', '\\\\', '\\a', ...characters),
    { maxLength: 5 },
  );
  const text = fc.array(fc.constantFrom('%', '_', '\\', ...characters), { maxLength: 5 });
  fc.assert(
    fc.property(pattern, fc.array(text, { minLength: 10 }), (tokens, texts) => {
      const matches = likeMatcher(tokens.join(''));
      expect(texts.map((one) => matches(one.join('')))).toEqual(texts.map((one) => naive(tokens, one)));
    }),
    { seed: 1, numRuns: 3000 },
  );
});

it('does not backtrack', () => {
  expect(likeMatcher(`${'%a'.repeat(100)}%b`)('a'.repeat(100_000))).toBe(false);
});

it('refuses a long pattern, and one that ends in its escape character', () => {
  expect(['a\\\\', 'a\\', 'a'.repeat(257)].map(flawOfLike)).toEqual([
    undefined,
    expect.stringContaining('escape'),
    expect.stringContaining('256'),
  ]);
});
