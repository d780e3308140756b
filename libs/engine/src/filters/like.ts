const MAX_LIKE_CHARACTERS = 256;
const SYNTAX_CHARACTER = /[$()*+./?[\\\]^{|}]/;

/** Undefined unless something is wrong with the pattern. */
export function flawOfLike(pattern: string): string | undefined {
  if (pattern.length > MAX_LIKE_CHARACTERS)
    return `has more than the limit of ${MAX_LIKE_CHARACTERS} characters`;
  return pattern.replaceAll(/\\./gs, '').includes('\\') ? 'ends with its escape character' : undefined;
}

/**
 * SQL's LIKE, without regard to case: `%` is any run of characters, `_` is any one, and `\` makes the next one plain.
 * Each piece between two `%` is taken where it first fits, so nothing backtracks.
 */
export function likeMatcher(pattern: string): (text: string) => boolean {
  const sources = [''];
  for (const [token] of pattern.matchAll(/\\?./gsu)) {
    if (token === '%') sources.push('');
    else if (token === '_') sources.push(`${sources.pop()!}.`);
    else sources.push(sources.pop()! + token.replace(/^\\/, '').replace(SYNTAX_CHARACTER, '\\$&'));
  }
  const last = sources.length - 1;
  const pieces = sources.flatMap((source, nth) =>
    source === '' && last > 0
      ? []
      : new RegExp(nth === last ? `${source}$` : source, nth === 0 ? 'isuy' : 'gisu'),
  );
  return (text) => {
    let at = 0;
    for (const piece of pieces) {
      piece.lastIndex = at;
      if (!piece.test(text)) return false;
      at = piece.lastIndex;
    }
    return true;
  };
}
