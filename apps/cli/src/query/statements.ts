/** Finds where statements end. It knows the language's quotes and comments, and leaves the rest to the server. */

/** As the server has it. A statement has at least as many bytes as this counts. */
const MOST_LENGTH = 64 * 1024;

const QUOTED = /'[^']*'|"[^"]*"|`[^`]*`/.source;
/** `--` needs a space after it, since `(a)--(b)` is a pattern. */
const COMMENT = /--(?:[ \t][^\r\n]*|(?![^\r\n]))|\/\*[^]*?\*\//.source;
const PIECE = new RegExp(`${QUOTED}|(?<comment>${COMMENT})|(?<unclosed>['"\`]|/\\*)|\\S`, 'g');
const QUOTED_OR_BLANK = new RegExp(`(${QUOTED})|(?:\\s|${COMMENT})+`, 'g');

export interface Statement {
  /** From its first word to before its `;`. */
  text: string;
  /** The line of the input on which it starts, from 1. */
  line: number;
}

export class StatementSplitter {
  /** The lines that it has been given. */
  lines = 0;
  /** The line on which the unfinished statement starts. */
  firstLine: number | undefined;
  /** What has come since the last `;`, without the blanks and comments before a statement. */
  private rest = '';
  /** Up to here `rest` has no `;`, and no quote or comment is open here. */
  private scanned = 0;

  get isWithinStatement(): boolean {
    return this.rest !== '';
  }

  /** Yields the statements that this line ends. Throws if one is too long, and forgets it. */
  *add(line: string): Iterable<Statement> {
    this.lines++;
    this.rest += `${line}\n`;
    for (let piece = this.nextPiece(); piece; piece = this.nextPiece()) {
      const { 0: text, index, groups } = piece;
      const isFirst = this.scanned === 0;
      if (isFirst) this.rest = this.rest.slice(index);
      this.firstLine ??= this.lines;
      const start = isFirst ? 0 : index;
      if (groups!.unclosed !== undefined) {
        // A quote that starts a statement is looked at again as its first piece.
        this.scanned = start;
        this.checkLength();
        return;
      }
      this.scanned = start + text.length;
      if (text !== ';' && !(isFirst && groups!.comment !== undefined)) continue;
      const statement = { text: this.rest.slice(0, start), line: this.firstLine };
      [this.rest, this.scanned, this.firstLine] = [this.rest.slice(this.scanned), 0, undefined];
      if (!isFirst) yield statement;
    }
    if (this.scanned === 0) this.rest = '';
    this.scanned = this.rest.length;
    this.checkLength();
  }

  /** Returns what has begun and has no `;`, and forgets it. */
  takeRest(): Statement | undefined {
    const [text, line] = [this.rest.trimEnd(), this.firstLine];
    [this.rest, this.scanned, this.firstLine] = ['', 0, undefined];
    return line === undefined ? undefined : { text, line };
  }

  private nextPiece(): RegExpExecArray | null {
    PIECE.lastIndex = this.scanned;
    return PIECE.exec(this.rest);
  }

  private checkLength(): void {
    if (this.rest.length <= MOST_LENGTH + 1) return;
    this.takeRest();
    throw new Error(
      `a statement may have ${MOST_LENGTH / 1024} KiB, but this one has no ; by then, or a quote that is not closed`,
    );
  }
}

/** The same statement without comments. Only a line break within quotes stays. */
export function compacted(text: string): string {
  return text.replace(QUOTED_OR_BLANK, (_, quoted?: string) => quoted ?? ' ').trim();
}
