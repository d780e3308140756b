import type { JsonObject } from '@nearcast/proto';
import { valuesAt } from '../filters/paths';
import type { Steps } from '../filters/steps';
import type { Document } from '../postings/inverted-index';
import type { TextField } from '../types';
import { Analyzer, TOKENS_PER_STEP } from './analyzer';

/** A posting's value is how often the document has the term, above one bit for each field that has it. */
export const MAX_TEXT_FIELDS = 16;
/** BM25 has long levelled off by then. */
const MAX_OCCURRENCES = 0x7fff;

export type AnalyzedText = Document<string>;

/** The strings of a field as one text. No word or pair spans two of them. */
export function textAt(payload: JsonObject, path: string): string {
  return valuesAt(payload, path)
    .filter((value) => typeof value === 'string')
    .join('\n');
}

/** A single field needs no bit. */
export function fieldBitsOf(fields: readonly TextField[]): number {
  return fields.length > 1 ? fields.length : 0;
}

/**
 * Reads all fields into one bag of words, and yields wherever its caller may pause. Stop words are kept, so that
 * `$text` and a query of nothing else can find them.
 */
export function* analyzeInSteps(payload: JsonObject, fields: readonly TextField[]): Steps<AnalyzedText> {
  const fieldBits = fieldBitsOf(fields);
  const places = new Map<string, number>();
  const terms: string[] = [];
  const values: number[] = [];
  const count = (term: string, fieldBit: number): void => {
    const place = places.get(term);
    if (place === undefined) {
      places.set(term, terms.push(term) - 1);
      values.push((1 << fieldBits) | fieldBit);
    } else {
      const value = values[place]! | fieldBit;
      values[place] = value >>> fieldBits < MAX_OCCURRENCES ? value + (1 << fieldBits) : value;
    }
  };

  let length = 0;
  for (const [number, { path, language }] of fields.entries()) {
    const text = textAt(payload, path);
    if (text === '') continue;
    const fieldBit = fieldBits === 0 ? 0 : 1 << number;
    for (const token of Analyzer.of(language).tokensOf(text)) {
      for (const term of token.terms) count(term, fieldBit);
      if (token.pair !== undefined) count(token.pair, fieldBit);
      if (++length % TOKENS_PER_STEP === 0) yield;
    }
  }
  return { terms, values, length };
}
