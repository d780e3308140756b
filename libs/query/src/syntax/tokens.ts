import { createToken, type IToken, Lexer, type TokenType } from 'chevrotain';
import { QUERY_LIMITS } from '../limits';
import { Mistake, quoted } from '../mistake';

const category = (name: string, label: string): TokenType => createToken({ name, label, pattern: Lexer.NA });

/** Any word, where a keyword could not be meant. */
export const AnyWord = category('AnyWord', 'a name');
/** A word that is not reserved, or any in quotes. */
export const Name = category('Name', 'a name');
export const Comparison = category('Comparison', 'a comparison');
export const Additive = category('Additive', 'an operator');
export const Multiplicative = category('Multiplicative', 'an operator');

/** The lexer cannot analyse a pattern with Unicode properties, so it gets one as a function. */
function unicode(name: string, label: string, pattern: RegExp, categories: TokenType[] = []): TokenType {
  const exec = (text: string, offset: number): RegExpExecArray | null => {
    pattern.lastIndex = offset;
    return pattern.exec(text);
  };
  return createToken({ name, label, categories, pattern: { exec }, line_breaks: false });
}

const Identifier = unicode('Identifier', 'a name', /[\p{L}_][\p{L}\p{M}\p{N}_]*/uy, [Name, AnyWord]);
export const Parameter = unicode('Parameter', 'a parameter', /\$[\p{L}\p{M}\p{N}_]+/uy);
const QuotedName = createToken({
  name: 'QuotedName',
  pattern: /"[^"]*(?:""[^"]*)*"|`[^`]*(?:``[^`]*)*`/,
  categories: [Name, AnyWord],
});
export const Text = createToken({ name: 'Text', label: 'a string', pattern: /'[^']*(?:''[^']*)*'/ });
export const Numeral = createToken({
  name: 'Numeral',
  label: 'a number',
  pattern: /(?:\d+(?:\.\d+)?|\.\d+)(?:[eE][+-]?\d+)?/,
});

const BLANK = /\s+|--[^\r\n]*|\/\*[^]*?\*\//y;
const LINK = /--\s*[(>]/y;

/** In a MATCH, `(a) -- (b)` and `(a)-->(b)` hold no comment. */
function matchBlank(text: string, offset: number, earlier: IToken[]): RegExpExecArray | null {
  BLANK.lastIndex = LINK.lastIndex = offset;
  if (LINK.test(text) && earlier.slice(0, 2).some(({ image }) => /^match$/i.test(image))) return null;
  const blank = BLANK.exec(text);
  if (blank === null && text.startsWith('/*', offset))
    throw new Mistake(offset, 'expected the "*/" that ends this comment');
  return blank;
}

const Blank = createToken({ name: 'Blank', pattern: matchBlank, line_breaks: true, group: Lexer.SKIPPED });

const SYMBOLS = {
  '..': [],
  '<=': [Comparison],
  '>=': [Comparison],
  '<>': [Comparison],
  '!=': [Comparison],
  '==': [Comparison],
  '||': [],
  '=': [Comparison],
  '<': [Comparison],
  '>': [Comparison],
  '+': [Additive],
  '-': [Additive],
  '*': [Multiplicative],
  '/': [Multiplicative],
  '%': [Multiplicative],
  '(': [],
  ')': [],
  '[': [],
  ']': [],
  '{': [],
  '}': [],
  ',': [],
  ':': [],
  ';': [],
  '|': [],
  '.': [],
};

// prettier-ignore
const RESERVED = [
  'AND', 'AS', 'ASC', 'BETWEEN', 'CONTAINS', 'DESC', 'DISTINCT', 'ESCAPE', 'FALSE', 'FROM', 'GROUP', 'HAVING',
  'IN', 'INNER', 'IS', 'JOIN', 'LEFT', 'LIKE', 'LIMIT', 'MATCH', 'NEAR', 'NOT', 'NULL', 'OFFSET', 'ON', 'OR',
  'ORDER', 'RETURN', 'SELECT', 'SKIP', 'TRUE', 'USING', 'WHERE', 'WITH',
] as const;
const UNRESERVED = ['BY', 'EXPLAIN', 'FIRST', 'FUSION', 'LAST', 'NULLS', 'OUTER'] as const;
/** Reserved, so that `FROM a RIGHT JOIN b` is not read as a table with an alias. */
const UNSUPPORTED = ['CASE', 'CROSS', 'EXCEPT', 'FULL', 'INTERSECT', 'NATURAL', 'RIGHT', 'UNION'] as const;

type Keyword = (typeof RESERVED | typeof UNRESERVED)[number];
export type Fixed = keyof typeof SYMBOLS | Keyword;

const symbols = Object.entries(SYMBOLS).map(([text, categories], nth): [string, TokenType] => [
  text,
  createToken({
    name: `Symbol${nth}`,
    label: text === '||' ? 'an operator' : `"${text}"`,
    pattern: text,
    categories,
  }),
]);
const keyword = (name: string, categories: TokenType[]): [string, TokenType] => [
  name,
  createToken({ name, label: name, pattern: Lexer.NA, categories }),
];
const keywords = new Map([
  ...[...RESERVED, ...UNSUPPORTED].map((name) => keyword(name, [AnyWord])),
  ...UNRESERVED.map((name) => keyword(name, [Name, AnyWord])),
]);

/** Symbols and keywords, by their text. */
export const FIXED = Object.fromEntries([...symbols, ...keywords]) as Record<Fixed, TokenType>;

export const VOCABULARY = [
  ...[Blank, FIXED['..'], Numeral, Text, QuotedName],
  ...symbols.slice(1).map(([, type]) => type),
  ...[Identifier, Parameter, ...keywords.values(), AnyWord, Name, Comparison, Additive, Multiplicative],
];

const lexer = new Lexer(VOCABULARY, { positionTracking: 'onlyOffset', recoveryEnabled: false });

export function tokenize(text: string): IToken[] {
  const { tokens, errors } = lexer.tokenize(text);
  if (errors[0] !== undefined) throw new Mistake(errors[0].offset, problemAt(text, errors[0].offset));
  let nesting = 0;
  for (const token of tokens) {
    const { image, tokenType, startOffset } = token;
    const type =
      tokenType === Identifier && /^[a-z]+$/i.test(image) ? keywords.get(image.toUpperCase()) : undefined;
    if (type !== undefined) Object.assign(token, { tokenType: type, tokenTypeIdx: type.tokenTypeIdx });
    if (image === ')' || image === ']' || image === '}') nesting--;
    else if ((image === '(' || image === '[' || image === '{') && ++nesting > QUERY_LIMITS.nesting)
      throw new Mistake(
        startOffset,
        `parentheses and brackets nest deeper than the limit of ${QUERY_LIMITS.nesting}`,
      );
  }
  return tokens;
}

function problemAt(text: string, offset: number): string {
  const character = String.fromCodePoint(text.codePointAt(offset)!);
  if (`'"\``.includes(character)) return `expected the ${character} that closes this one`;
  if (character === '$' || character === '?') return 'expected a parameter with a name, such as $name';
  return `expected a name, a number, a string or an operator, but found ${quoted(character)}`;
}

/** What a string or a name stands for, without its quotes. */
export function textOf({ image, tokenType }: IToken): string {
  if (tokenType !== Text && tokenType !== QuotedName) return image;
  const mark = image[0]!;
  return image.slice(1, -1).replaceAll(mark + mark, mark);
}
