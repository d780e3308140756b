const ASCII = /^[\0-\x7f]*$/;
/** They change how a word is drawn, not which word it is. The last is Arabic's stretching stroke. */
const PRESENTATION = /[\p{Default_Ignorable_Code_Point}\u0640]/gu;

/**
 * The marks that writers leave out: accents on Latin and Greek letters, the stress and the dots of ё in Cyrillic,
 * and the vowel signs of Arabic and Hebrew. Elsewhere, as in й, が or any Indic script, a mark makes another letter.
 */
const OPTIONAL_MARKS = new RegExp(
  [
    String.raw`(?<=[\p{sc=Latin}\p{sc=Greek}\p{sc=Arabic}\p{sc=Hebrew}])\p{M}+`,
    String.raw`(?<=[аеиоуыэюяіє]\p{M}?)[\u0300\u0301]`,
    String.raw`(?<=е)\u0308`,
  ].join('|'),
  'gu',
);

/** Letters that Unicode does not decompose. */
const PLAIN_LETTERS: Readonly<Record<string, string>> = {
  ß: 'ss',
  æ: 'ae',
  œ: 'oe',
  ø: 'o',
  đ: 'd',
  ð: 'd',
  þ: 'th',
  ħ: 'h',
  ı: 'i',
  ł: 'l',
  ς: 'σ',
};
const SPECIAL_LETTER = new RegExp(`[${Object.keys(PLAIN_LETTERS).join('')}]`, 'g');

/** One spelling for every case, width and encoding of a word. Its accents stay. */
export function foldCase(word: string): string {
  if (ASCII.test(word)) return word.toLowerCase();
  const spelled = word.replace(PRESENTATION, '').normalize('NFKC');
  return spelled.replaceAll('İ', 'i').replaceAll('’', "'").toLowerCase();
}

/** For a word that foldCase returned. */
export function foldAccents(word: string): string {
  if (ASCII.test(word)) return word;
  return word
    .normalize('NFD')
    .replace(OPTIONAL_MARKS, '')
    .replace(SPECIAL_LETTER, (letter) => PLAIN_LETTERS[letter]!)
    .normalize('NFC');
}
