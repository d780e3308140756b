import { type IToken, type TokenType, tokenMatcher } from 'chevrotain';
import { AnyWord, FIXED, Name } from './tokens';

/** Habits from SQL and Cypher: the text from the wrong token on, a token that could have stood there, and the advice. */
const HABITS: [found: RegExp, instead: TokenType, advice: string][] = [
  [/^(INSERT|UPDATE|DELETE|CREATE|MERGE|DROP)\b/i, FIXED.SELECT, 'Statements only read'],
  [/^OPTIONAL\b/i, FIXED.MATCH, 'There is no OPTIONAL MATCH'],
  [/^SELECT\b/i, FIXED['('], 'There are no subqueries'],
  [/^CASE\s+WHEN\b/i, FIXED['('], 'There is no CASE'],
  [/^ILIKE\b/i, FIXED.LIKE, 'LIKE already takes any case'],
  [/^(STARTS|ENDS)\s+WITH\b/i, FIXED.LIKE, "Write LIKE 'a%' or LIKE '%a'"],
  [/^:/, FIXED.LIKE, "Put a label in the pattern, or write 'Label' IN a._labels"],
  [/^(,|MATCH\b|OPTIONAL\b|WITH\b)/i, FIXED.RETURN, 'A statement has one pattern, which is one chain'],
  [/^-\w/, FIXED.JOIN, 'A name with "-" needs double quotes'],
  [/^\w+\s*=\s*\(/, FIXED['('], 'A path is named inside its link, as in (a)-[p*]->(b)'],
];

/** What a syntax error ends with, if anything. */
export function hintFor(text: string, token: IToken, expected: readonly TokenType[]): string {
  const rest = text.slice(token.startOffset);
  const habit = HABITS.find(([found, instead]) => expected.includes(instead) && found.test(rest));
  if (habit) return `. ${habit[2]}`;
  const isReserved = tokenMatcher(token, AnyWord) && !tokenMatcher(token, Name);
  return isReserved && expected.includes(Name) ? '. As a name, that word needs double quotes' : '';
}
