import { createRequire } from 'node:module';

const STEMMED = [
  'arabic',
  'armenian',
  'danish',
  'dutch',
  'english',
  'finnish',
  'french',
  'german',
  'greek',
  'hindi',
  'hungarian',
  'indonesian',
  'irish',
  'italian',
  'lithuanian',
  'nepali',
  'norwegian',
  'portuguese',
  'romanian',
  'russian',
  'serbian',
  'spanish',
  'swedish',
  'tamil',
  'turkish',
];

/** Words are broken by their script, whatever the language, so these four are other names for `none`. */
const UNSTEMMED = ['chinese', 'japanese', 'korean', 'thai'];

export const LANGUAGES: readonly string[] = [...[...STEMMED, ...UNSTEMMED].sort(), 'none'];

/** Some lists go on to words such as "ejemplo", which a query may well be about. The frequent ones are short. */
const MAX_STOP_WORD_CHARACTERS = 5;

export interface Language {
  /** Takes a word in lower case. */
  stem: (word: string) => string;
  stopWords: ReadonlySet<string>;
}

/** Each language is a module of its own, so a process pays only for those that it meets. */
export function loadLanguage(name: string): Language {
  if (!STEMMED.includes(name)) return { stem: (word) => word, stopWords: new Set() };
  const load = createRequire(__filename);
  const module = name === 'hindi' ? 'indian' : name;
  const { stopwords } = load(`@orama/stopwords/${module}`) as { stopwords: string[] };
  // Orama's English stemmer is Porter's first, not Snowball's.
  const stem =
    name === 'english'
      ? (load('porter2') as Pick<Language, 'stem'>).stem
      : (load(`@orama/stemmers/${module}`) as { stemmer: Language['stem'] }).stemmer;
  return { stem, stopWords: new Set(stopwords.filter((word) => word.length <= MAX_STOP_WORD_CHARACTERS)) };
}
