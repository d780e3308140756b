import { foldAccents, foldCase } from './folding';
import { type Language, loadLanguage } from './languages';
import { wordsOf } from './words';

/**
 * A saved index is used only by the analyzer that made it. Raise the first number with any change that gives a text
 * other terms, a new version of a stemmer included. ICU supplies the character classes and the dictionaries.
 */
export const ANALYZER_VERSION = `1, ICU ${process.versions.icu ?? 'none'}`;

/** Well under a millisecond, unless all are new to the cache. */
export const TOKENS_PER_STEP = 256;

const MAX_CACHED_WORDS = 32_768;
const ANY_APOSTROPHE = /'/;
/** In English "don't" and "Ada's" are one word each, and "l'école" and "O'Brien" two. */
const APOSTROPHE_WITHOUT_CLITIC = /'(?!(?:s|t|d|m|re|ve|ll)$)/;
const LETTER_OR_DIGIT = /[\p{L}\p{N}]/u;

/** One word of a text, or one character of Chinese, Japanese or Korean. */
export interface Token {
  /**
   * A stemmer needs the accents to recognise an ending, and a query often has none. So where the stem of a word
   * differs from the stem of its unaccented spelling, it has both.
   */
  terms: readonly string[];
  kind: 'word' | 'stop word' | 'character';
  /** Of a character that directly follows another: the two together. */
  pair?: string;
}

/** Turns the texts of one language into tokens. */
export class Analyzer {
  private static readonly byLanguage = new Map<string, Analyzer>();
  /** Emptied when full: the frequent words are back at once, and a hit costs no bookkeeping. */
  private readonly cache = new Map<string, readonly Token[]>();
  private readonly language: Language;
  private readonly apostrophe: RegExp;

  static of(language: string): Analyzer {
    let analyzer = this.byLanguage.get(language);
    if (!analyzer) this.byLanguage.set(language, (analyzer = new Analyzer(language)));
    return analyzer;
  }

  private constructor(name: string) {
    this.language = loadLanguage(name);
    this.apostrophe = name === 'english' ? APOSTROPHE_WITHOUT_CLITIC : ANY_APOSTROPHE;
  }

  *tokensOf(text: string): Iterable<Token> {
    let previous = '';
    for (const word of wordsOf(text)) {
      const tokens = this.cache.get(word.text) ?? this.analyze(word.text, word.kind !== 'word');
      // A run may begin with a character that gives no token, such as the Hangul filler.
      if (word.kind !== 'adjacent') previous = '';
      for (const token of tokens) {
        const isPaired = word.kind === 'adjacent' && previous !== '';
        yield isPaired ? { ...token, pair: previous + token.terms[0]! } : token;
        previous = token.terms[0]!;
      }
    }
  }

  private analyze(slice: string, isCharacter: boolean): readonly Token[] {
    // A slice of a text would keep all of it alive in the cache.
    const word = Buffer.from(slice).toString();
    const folded = foldCase(word);
    const parts = folded.split(this.apostrophe).filter((part) => LETTER_OR_DIGIT.test(part));
    const tokens = parts.map((part): Token =>
      isCharacter ? { terms: [part], kind: 'character' } : this.stem(part),
    );
    if (this.cache.size === MAX_CACHED_WORDS) this.cache.clear();
    this.cache.set(word, tokens);
    return tokens;
  }

  private stem(word: string): Token {
    const { stem, stopWords } = this.language;
    const termOf = (spelling: string): string => foldAccents(stem(spelling) || spelling);
    const plain = foldAccents(word);
    const terms = plain === word ? [termOf(word)] : [...new Set([termOf(word), termOf(plain)])];
    return { terms, kind: stopWords.has(word) ? 'stop word' : 'word' };
  }
}
