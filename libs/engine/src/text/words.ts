/** Longer runs of letters are cut into words of this many characters. */
const MAX_WORD_CHARACTERS = 128;
/** The time that Intl.Segmenter takes grows with the square of its input. */
const MAX_DICTIONARY_CHARACTERS = 256;

export interface Word {
  text: string;
  /** A `character` is one of Chinese, Japanese or Korean. It is `adjacent` if it directly follows another. */
  kind: 'word' | 'character' | 'adjacent';
}

const CJK = String.raw`[\p{sc=Han}\p{sc=Hiragana}\p{sc=Katakana}\p{sc=Hangul}ーｰ〆]`;
/** Scripts without spaces whose letters mean nothing alone. */
const UNSPACED = String.raw`[\p{sc=Thai}\p{sc=Lao}\p{sc=Khmer}\p{sc=Myanmar}]`;
const LETTER = String.raw`(?!${CJK}|${UNSPACED})\p{L}`;
/** Marks, and what is invisible within a word: the soft hyphen, joiners and marks of direction. */
const EXTENDER = String.raw`[\p{M}\u00ad\u200c-\u200f\u2060]`;
const BASE = String.raw`[A-Za-z0-9]|${LETTER}|\p{Nd}|(?!${CJK})\p{Nl}`;
const LETTER_JOINER = String.raw`(?<=[\p{L}\p{M}])[.'’·״](?=${LETTER})`;
const DIGIT_JOINER = String.raw`(?<=\p{Nd})[.,;'’٫٬](?=\p{Nd})`;

/**
 * The last alternative is the rule of Unicode's word boundaries (UAX #29) for letters and numbers. Intl.Segmenter
 * gives the same words many times slower, so it is asked only where a dictionary is needed.
 */
const WORD = new RegExp(
  [
    // A character keeps its voicing marks, and the first letter of a decomposed Hangul syllable the others.
    String.raw`((?=[\p{L}\p{Nl}])${CJK}[\p{M}ﾞﾟ\u1160-\u11ff]{0,4})`,
    String.raw`((?=\p{L})(?:(?=[\p{L}\p{M}])${UNSPACED}){1,${MAX_DICTIONARY_CHARACTERS}})`,
    String.raw`\p{Pc}{0,8}(?:${BASE})(?:${BASE}|\p{Pc}|${EXTENDER}|${LETTER_JOINER}|${DIGIT_JOINER}){0,${MAX_WORD_CHARACTERS - 1}}`,
  ].join('|'),
  'gu',
);

let segmenter: Intl.Segmenter | undefined;

/** Cuts a run of letters with ICU's dictionaries. */
export function dictionaryWords(run: string): string[] {
  segmenter ??= new Intl.Segmenter('en', { granularity: 'word' });
  return Array.from(segmenter.segment(run), ({ segment }) => segment);
}

function isAsciiAlphanumeric(unit: number): boolean {
  return (unit >= 0x30 && unit <= 0x39) || ((unit | 0x20) >= 0x61 && (unit | 0x20) <= 0x7a);
}

/** The end of a word of ASCII letters and digits that starts at `from` and ends at a space; otherwise `from`. */
function endOfPlainWord(text: string, from: number): number {
  const limit = Math.min(text.length - 1, from + MAX_WORD_CHARACTERS);
  let end = from;
  while (end < limit && isAsciiAlphanumeric(text.charCodeAt(end))) end++;
  return text[end] === ' ' ? end : from;
}

export function* wordsOf(text: string): Iterable<Word> {
  for (let offset = 0, endOfCharacter = -1; ;) {
    const start = text[offset] === ' ' ? offset + 1 : offset;
    const end = endOfPlainWord(text, start);
    if (end > start) {
      yield { text: text.slice(start, (offset = end)), kind: 'word' };
      continue;
    }
    WORD.lastIndex = offset;
    const match = WORD.exec(text);
    if (!match) return;
    const found = match[0];
    offset = match.index + found.length;
    if (match[1] !== undefined) {
      yield { text: found, kind: match.index === endOfCharacter ? 'adjacent' : 'character' };
      endOfCharacter = offset;
    } else if (match[2] !== undefined) {
      const words = dictionaryWords(found);
      // The limit may have cut the last word, which is then read again with what follows it.
      if (found.length >= MAX_DICTIONARY_CHARACTERS && words.length > 1) offset -= words.pop()!.length;
      for (const word of words) yield { text: word, kind: 'word' };
    } else {
      yield { text: found, kind: 'word' };
    }
  }
}
