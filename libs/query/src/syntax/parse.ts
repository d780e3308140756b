import { Status, StatusError } from '@nearcast/platform';
import { EOF, type IRecognitionException, type TokenType } from 'chevrotain';
import { QUERY_LIMITS } from '../limits';
import { Mistake, oneOf, placingMistakes, quoted } from '../mistake';
import { Grammar } from './grammar';
import { hintFor } from './hints';
import { Additive, Comparison, FIXED, Numeral, tokenize } from './tokens';
import type { Statement } from './tree';

const END = 'the end of the statement';
/** Where the first token could stand, all that can begin or go on with an expression is named in one word. */
const SUMMARIES: { mark: TokenType; with: TokenType; name: string; covers: RegExp }[] = [
  {
    mark: Numeral,
    with: FIXED.NULL,
    name: 'an expression',
    covers: /^(a (name|number|string|parameter)|"[-([]"|TRUE|FALSE|NULL|NOT)$/,
  },
  {
    mark: Additive,
    with: Comparison,
    name: 'an operator',
    covers: /^(an operator|a comparison|"[.([]"|IS|NOT|IN|BETWEEN|LIKE|CONTAINS|NEAR|MATCH|AND|OR)$/,
  },
  { mark: Additive, with: Additive, name: 'an operator', covers: /^(an operator|"[.([]")$/ },
];

const grammar = new Grammar();

/** Throws INVALID_ARGUMENT with the line, the column and what could have stood there. */
export function parse(text: string): Statement {
  const bytes = Buffer.byteLength(text);
  if (bytes > QUERY_LIMITS.statementBytes) {
    const problem = `query has ${bytes} bytes, but the limit is ${QUERY_LIMITS.statementBytes}`;
    throw new StatusError(Status.INVALID_ARGUMENT, `${problem}; put long values in params`);
  }
  return placingMistakes(text, () => {
    grammar.input = tokenize(text);
    grammar.expectations.clear();
    const body = grammar.statement();
    if (grammar.errors[0] !== undefined) throw mistakeOf(grammar.errors[0], text);
    return { ...body, text };
  });
}

function mistakeOf({ token }: IRecognitionException, text: string): Mistake {
  const types = grammar.expectations.at(token);
  const summary = SUMMARIES.find((one) => types.includes(one.mark) && types.includes(one.with));
  const labels = types
    .map((type) => (type === EOF ? END : type.LABEL!))
    .filter((label) => !summary?.covers.test(label));
  const expected = oneOf([...new Set(summary ? [summary.name, ...labels] : labels)]);
  if (token.tokenType === EOF)
    return new Mistake(text.trimEnd().length, `expected ${expected}, but found ${END}`);
  return new Mistake(
    token.startOffset,
    `expected ${expected}, but found ${quoted(token.image)}${hintFor(text, token, types)}`,
  );
}
