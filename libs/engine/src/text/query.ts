import type { Steps } from '../filters/steps';
import type { TextField } from '../types';
import { Analyzer, type Token, TOKENS_PER_STEP } from './analyzer';
import { dictionaryWords } from './words';

const MAX_QUERY_CHARACTERS = 16_384;
const MAX_QUERY_TERMS = 1024;
const IDEOGRAPH = /^\p{sc=Han}$/u;

/** A text to search for is past a limit. The caller puts the name of its field before the message. */
export class TextError extends Error {
  override readonly name = 'TextError';
}

/** One thing that a query asks for. A document has it if it has any of the terms. */
type Sought = Pick<Token, 'terms' | 'kind'>;

/**
 * Chinese, Japanese and Korean are indexed as single characters and as pairs, and sought by their pairs. So a word
 * is found however a dictionary would cut the sentence around it. Also returns the runs of several characters.
 */
function soughtIn(text: string, language: string): { sought: Sought[]; runs: string[] } {
  if (text.length > MAX_QUERY_CHARACTERS) {
    throw new TextError(`has ${text.length} characters, but the limit is ${MAX_QUERY_CHARACTERS}`);
  }
  const tokens = [...Analyzer.of(language).tokensOf(text)];
  const sought: Sought[] = [];
  const runs: string[] = [];
  tokens.forEach((token, i) => {
    if (token.pair !== undefined) {
      sought.push({ terms: [token.pair], kind: 'word' });
      runs.push(runs.pop()! + token.terms[0]!);
    } else if (tokens[i + 1]?.pair !== undefined) {
      runs.push(token.terms[0]!);
    } else {
      sought.push(token);
    }
  });
  return { sought, runs };
}

function checkTermCount(count: number): void {
  if (count > MAX_QUERY_TERMS) {
    throw new TextError(`has ${count} different terms, but the limit is ${MAX_QUERY_TERMS}`);
  }
}

/** What `$text` requires, stop words included: one term of each list. */
export function requiredTerms({ language }: TextField, words: string): (readonly string[])[] {
  const { sought } = soughtIn(words, language);
  const distinct = new Map(sought.map(({ terms }) => [terms.join('\n'), terms]));
  checkTermCount(distinct.size);
  return [...distinct.values()];
}

function weightsIn(text: string, language: string): Map<string, number> {
  const { sought, runs } = soughtIn(text, language);
  checkTermCount(new Set(sought.flatMap(({ terms }) => terms)).size);
  const meaningful = sought.filter(({ kind }) => kind !== 'stop word');
  // No pair stands for a word of one ideograph, such as 猫 in 我的猫.
  const ideographs = runs
    .flatMap((run) => run.match(/.{1,256}/gu)!.flatMap(dictionaryWords))
    .filter((word) => IDEOGRAPH.test(word))
    .map((word) => ({ terms: [word] }));
  const weights = new Map<string, number>();
  for (const { terms } of [...(meaningful.length > 0 ? meaningful : sought), ...ideographs]) {
    for (const term of terms) weights.set(term, (weights.get(term) ?? 0) + 1 / terms.length);
  }
  return weights;
}

/**
 * The terms to rank by, each with how often the text has it. The text is read in the language of each field. Stop
 * words count only if there is no other word. The order depends on nothing but the arguments.
 */
export function weightedTerms(text: string, fields: readonly TextField[]): Map<string, number> {
  const weights = new Map<string, number>();
  for (const language of [...new Set(fields.map((field) => field.language))].sort()) {
    for (const [term, weight] of weightsIn(text, language)) {
      weights.set(term, Math.max(weight, weights.get(term) ?? 0));
    }
  }
  return weights;
}

/** Throws TextError if `rank` would refuse the text. */
export function checkQueryText(text: string, fields: readonly TextField[]): void {
  weightedTerms(text, fields);
}

/** `$text` without an index, for what `textAt` returns. Words that hold no term match nothing. Throws TextError. */
export function textMatcher(field: TextField, words: string): (text: string) => Steps<boolean> {
  const required = requiredTerms(field, words);
  const wanted = new Set(required.flat());
  const analyzer = Analyzer.of(field.language);
  return function* (text) {
    const found = new Set<string>();
    const completes = (term: string | undefined): boolean => {
      if (term === undefined || !wanted.has(term) || found.has(term)) return false;
      found.add(term);
      return required.every((terms) => terms.some((one) => found.has(one)));
    };
    let count = 0;
    for (const { terms, pair } of analyzer.tokensOf(text)) {
      if (terms.some(completes) || completes(pair)) return true;
      if (++count % TOKENS_PER_STEP === 0) yield;
    }
    return false;
  };
}
