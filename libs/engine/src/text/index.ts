export { type AnalyzedText, MAX_TEXT_FIELDS, textAt } from './document';
export { LANGUAGES } from './languages';
export { checkQueryText, TextError, textMatcher } from './query';
export { TextIndex } from './text-index';
