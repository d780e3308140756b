import { flawOfLike } from '@nearcast/engine';
import type { JsonValue } from '@nearcast/proto';
import { Mistake } from '../mistake';

interface Constant {
  value: JsonValue;
  at: number;
}

/** Longer than any pattern may be, so no more is looked at. */
const ENOUGH_CHARACTERS = 1024;

/** A pattern in the form of `$like`, whose escape character is always the backslash. */
export function likePatternOf({ value: pattern, at }: Constant, escape: Constant | undefined): string | null {
  if (pattern === null) return null;
  if (typeof pattern !== 'string') throw new Mistake(at, 'the pattern of LIKE must be a string');
  if (escape && (typeof escape.value !== 'string' || !/^.$/su.test(escape.value)))
    throw new Mistake(escape.at, 'ESCAPE must be a string of one character');
  let isEscaped = false;
  const translated = pattern.slice(0, ENOUGH_CHARACTERS).replaceAll(/./gsu, (character) => {
    const wasEscaped = isEscaped;
    isEscaped = !wasEscaped && character === escape?.value;
    if (isEscaped) return '\\';
    return character === '\\' && !wasEscaped ? '\\\\' : character;
  });
  const flaw = flawOfLike(translated);
  if (flaw !== undefined) throw new Mistake(at, `the pattern ${flaw}`);
  return translated;
}
