/** JSON that is not a row a line: an array of rows, an object that wraps one, or objects one after another. */
import { type ParsedTokenInfo, TokenParser, TokenType } from '@streamparser/json';
import { ExactTokenizer } from '../json-text';
import {
  type BadRow,
  type ColumnHints,
  FileError,
  isObject,
  MOST_ROW_LENGTH,
  quote,
  type ReadOptions,
  type Row,
  TOO_LONG,
  type Value,
  type ValueObject,
} from '../table';
import { rowOf } from './json-lines';

const USUAL_ROWS_KEY = /^(data|documents|items|objects|points|records|results?|rows|vectors)$/i;
const ROW_KEY = /^(vector|embedding|values|text)$/i;
const MOST_DEPTH = 100;
/** Chroma's `get` gives a list for each column. */
const PARALLEL_LISTS = {
  ids: 'id',
  embeddings: 'vector',
  documents: 'text',
  metadatas: 'metadata',
  uris: 'uri',
};

const opens = ({ token }: ParsedTokenInfo): boolean =>
  token === TokenType.LEFT_BRACE || token === TokenType.LEFT_BRACKET;
const closes = ({ token }: ParsedTokenInfo): boolean =>
  token === TokenType.RIGHT_BRACE || token === TokenType.RIGHT_BRACKET;

/**
 * The tokens of each row go to a parser of their own, and the outer parser sees an empty array.
 * So only one row is in memory at a time.
 */
class RowSplitter {
  line = 1;
  /** Characters since a row last ended. */
  length = 0;
  readonly ready: (Row | BadRow)[] = [];
  private readonly outer = new TokenParser({ paths: ['$'], separator: '' });
  private readonly inner = new TokenParser({ paths: ['$'], separator: '' });
  /** The open brackets and braces. */
  private readonly open: TokenType[] = [];
  /** The depth of the array of rows while it is open, otherwise 0. */
  private rowsDepth = 0;
  private rowsKey: string | undefined;
  private key = '';
  /** The outermost object has a key that rows have, so its lists are likely its own. */
  private looksLikeRow = false;
  /** It has a key that only rows have. */
  private isRow = false;
  private previous: ParsedTokenInfo | undefined;
  private startLine = 1;
  private items = 0;

  constructor(
    private readonly options: ReadOptions,
    private readonly hints: ColumnHints,
  ) {
    this.inner.onValue = ({ value }) => this.emit(value as Value);
    this.outer.onValue = ({ value }) => this.endOuter(value as Value);
  }

  get isComplete(): boolean {
    return this.open.length === 0;
  }

  write(token: ParsedTokenInfo): void {
    if (this.rowsDepth === 0 && this.previous?.token === TokenType.LEFT_BRACKET) this.considerArray(token);
    if (this.rowsDepth === 0) this.writeOuter(token);
    else if (this.open.length > this.rowsDepth) this.inner.write(token);
    else this.writeBetweenRows(token);
    if (opens(token) && this.open.push(token.token) > MOST_DEPTH)
      throw new FileError(`line ${this.line}: the JSON is nested more than ${MOST_DEPTH} levels deep`);
    if (closes(token)) this.open.pop();
    this.previous = token;
  }

  private considerArray(first: ParsedTokenInfo): void {
    if (this.open.indexOf(TokenType.LEFT_BRACKET) < this.open.length - 1) return;
    if (this.open.length > 1) {
      if (!this.holdsRows(first)) return;
      if (this.rowsKey !== undefined) {
        throw new FileError(
          `line ${this.line}: both ${quote(this.rowsKey)} and ${quote(this.key)} hold rows; choose with --rows-key`,
        );
      }
    }
    [this.rowsDepth, this.rowsKey] = [this.open.length, this.key];
  }

  private holdsRows(first: ParsedTokenInfo): boolean {
    const { rowsKey } = this.options;
    if (rowsKey !== undefined) return this.key === rowsKey;
    if (this.isRow || !opens(first)) return false;
    if (!this.looksLikeRow && first.token === TokenType.LEFT_BRACE) return true;
    return USUAL_ROWS_KEY.test(this.key) && (!this.looksLikeRow || this.open.length === 2);
  }

  private writeOuter(token: ParsedTokenInfo): void {
    if (this.open.length === 0)
      [this.startLine, this.rowsKey, this.looksLikeRow, this.isRow] = [this.line, undefined, false, false];
    if (token.token === TokenType.COLON && typeof this.previous?.value === 'string') {
      this.key = this.previous.value;
      if (this.open.length === 1) {
        this.looksLikeRow ||= this.key === 'ids' || this.hints.isKnown(this.key);
        this.isRow ||= ROW_KEY.test(this.key);
      }
    }
    this.outer.write(token);
  }

  private writeBetweenRows(token: ParsedTokenInfo): void {
    const isAfterRow = ![TokenType.COMMA, TokenType.LEFT_BRACKET].includes(this.previous!.token);
    if (token.token === TokenType.RIGHT_BRACKET) {
      this.rowsDepth = 0;
      this.outer.write(token);
    } else if (!isAfterRow) {
      this.startLine = this.line;
      this.inner.write(token);
    } else if (token.token !== TokenType.COMMA) throw new SyntaxError('Expected a comma after a row');
  }

  private emit(value: Value): void {
    this.length = 0;
    this.ready.push(rowOf(`line ${this.startLine}, item ${++this.items}`, value));
  }

  private endOuter(value: Value): void {
    const { rowsKey: wanted, note } = this.options;
    if (this.rowsKey !== undefined) {
      const others = isObject(value) ? Object.keys(value).filter((key) => key !== this.rowsKey) : [];
      if (others.length > 0)
        note(`The rows are in ${quote(this.rowsKey)}. The rest of the object around them is not imported.`);
    } else if (wanted !== undefined) throw new FileError(`it has no array under the key ${quote(wanted)}`);
    else if (isObject(value) && Array.isArray(value.ids) && !('id' in value))
      this.emitColumns(value, value.ids);
    else if (!isObject(value) || this.looksLikeRow || !wrapsNothing(value)) this.emit(value);
  }

  private emitColumns(lists: ValueObject, ids: Value[]): void {
    const columns = Object.entries(PARALLEL_LISTS).flatMap(([key, name]) => {
      const list = lists[key];
      if (!Array.isArray(list)) return [];
      if (list.length === ids.length) return [{ name, list }];
      throw new FileError(`it has ${ids.length} ids, but ${list.length} ${key}`);
    });
    for (const at of ids.keys()) {
      const cells = columns.map(({ name, list }): [string, Value] => [name, list[at]!]);
      this.emit(Object.fromEntries(cells.filter(([, cell]) => cell !== null)));
    }
  }
}

function wrapsNothing(object: ValueObject): boolean {
  return Object.entries(object).some(
    ([key, value]) =>
      USUAL_ROWS_KEY.test(key) &&
      (isObject(value) ? wrapsNothing(value) : Array.isArray(value) && !value.length),
  );
}

export async function* readJsonDocument(
  texts: AsyncIterable<string>,
  options: ReadOptions,
  hints: ColumnHints,
): AsyncIterable<Row | BadRow> {
  const [tokenizer, splitter] = [new ExactTokenizer(), new RowSplitter(options, hints)];
  tokenizer.onToken = (token) => splitter.write(token);
  /** The rows before a fault still count, so the fault is handed back. */
  const feed = (text: string): FileError | undefined => {
    try {
      for (const piece of text.split(/(?<=\n)/)) {
        splitter.length += piece.length;
        tokenizer.write(piece);
        if (piece.endsWith('\n')) splitter.line++;
      }
      return undefined;
    } catch (error) {
      if (error instanceof FileError) return error;
      const cause = (error as Error).message.replace(/ (at chunk position|in state) .*/s, '');
      return new FileError(`line ${splitter.line}: not valid JSON (${cause})`);
    }
  };
  for await (const text of texts) {
    const fault = feed(text);
    yield* splitter.ready.splice(0);
    if (fault) throw fault;
    if (splitter.length > MOST_ROW_LENGTH) throw new FileError(`line ${splitter.line}: ${TOO_LONG}`);
  }
  if (!splitter.isComplete)
    throw new FileError(`line ${splitter.line}: the file is cut short: a bracket or brace is not closed`);
  try {
    tokenizer.end();
  } catch {
    throw new FileError(`line ${splitter.line}: the file is cut short inside a value`);
  }
  yield* splitter.ready.splice(0);
}
