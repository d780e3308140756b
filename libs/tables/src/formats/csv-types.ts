/** What the cells of a column are is decided once, from all of them. */
import { parseJson, tryJson } from '../json-text';
import { type DecimalMark, FileError, integerOf, quote, type Value } from '../table';

/** No leading zero and no plus, since `007` and `+4930123` are names. */
const INTEGER = /^-?(0|[1-9]\d*)$/;
const NUMBER: Record<DecimalMark, RegExp> = {
  point: /^-?(?=\.?\d)(0|[1-9]\d*|[1-9]\d{0,2}([, \u00a0\u202f']\d{3})+)?(\.\d*)?(e[-+]?\d{1,3})?$/i,
  comma: /^-?(?=,?\d)(0|[1-9]\d*|[1-9]\d{0,2}([. \u00a0\u202f']\d{3})+)?(,\d+)?(e[-+]?\d{1,3})?$/i,
};
const GROUPING: Record<DecimalMark, RegExp> = { point: /[,\s']/g, comma: /[.\s']/g };
/** Such as `555 123 456`, or `12e345` among hashes: a number only in a column that has plainer ones. */
const DOUBTFUL = /^-?(\d+([\s']\d+)+|\d+(\.\d+){2,}|\d+e\d+)$/i;
const BOOLEAN = /^(true|false)$/i;
const MISSING = /^(na|n\/a|#n\/a|nan|null|none|\\n)$/i;

/** Undefined leaves the cell out. */
export type CellReader = (cell: string) => Value | undefined;

interface Example {
  line: number;
  cell: string;
}

export class ColumnSurvey {
  private readonly kinds = new Set<'boolean' | 'json' | 'number' | 'doubtful' | 'text'>();
  /** The first cell that is a number only with this decimal mark. */
  private readonly only: Partial<Record<DecimalMark, Example>> = {};
  /** The first cell such as `1.234`, whose one mark may be decimal or may group thousands. */
  private readonly either: Partial<Record<DecimalMark, Example>> = {};
  private missing: Example | undefined;
  private firstText: Example | undefined;
  private cells = 0;
  private numbers = 0;

  constructor(private readonly name: string) {}

  /** The decimal marks that its numbers prove. */
  get marks(): DecimalMark[] {
    return this.kind === 'number' ? (Object.keys(this.only) as DecimalMark[]) : [];
  }

  private get kind(): string {
    const kinds = [...this.kinds].filter((kind) => kind !== 'doubtful' || !this.kinds.has('number'));
    return kinds.length === 1 ? kinds[0]! : 'text';
  }

  see(cell: string, line: number): void {
    if (cell === '') return;
    this.cells++;
    if (NUMBER.point.test(cell) || NUMBER.comma.test(cell)) this.numbers++;
    if (this.firstText) return;
    if (INTEGER.test(cell)) this.kinds.add('number');
    else if (MISSING.test(cell)) this.missing ??= { line, cell };
    else if (BOOLEAN.test(cell)) this.kinds.add('boolean');
    else if (/^[[{]/.test(cell)) this.kinds.add(tryJson(cell) === undefined ? 'text' : 'json');
    else this.seeNumber(cell, line);
    if (this.kinds.has('text')) this.firstText = { line, cell };
  }

  private seeNumber(cell: string, line: number): void {
    const [point, comma] = [NUMBER.point.test(cell), NUMBER.comma.test(cell)];
    if (!point && !comma) this.kinds.add('text');
    else this.kinds.add(DOUBTFUL.test(cell) ? 'doubtful' : 'number');
    if (point !== comma) this.only[point ? 'point' : 'comma'] ??= { line, cell };
    else if (/[.,]/.test(cell)) this.either[cell.includes('.') ? 'point' : 'comma'] ??= { line, cell };
  }

  /**
   * @param given What the user said.
   * @param proven What the file's other columns agree on.
   */
  reader(
    delimiter: string,
    given: DecimalMark | undefined,
    proven: DecimalMark | undefined,
    note: (text: string) => void,
  ): CellReader {
    let read: CellReader;
    if (this.kind === 'boolean') read = (cell) => cell.toLowerCase() === 'true';
    else if (this.kind === 'json') read = parseJson;
    else if (this.kind === 'number') read = numberReader(this.markOf(delimiter, given, proven));
    else {
      if (this.firstText && this.numbers > this.cells / 2)
        note(
          `Column ${quote(this.name)} has mostly numbers, but is kept as text, since line ${this.firstText.line} has ${quote(this.firstText.cell)}.`,
        );
      return (cell) => cell;
    }
    if (this.missing === undefined) return read;
    note(
      `In column ${quote(this.name)}, ${quote(this.missing.cell)} (line ${this.missing.line}) and the like are taken as empty.`,
    );
    return (cell) => (MISSING.test(cell) ? undefined : read(cell));
  }

  private markOf(
    delimiter: string,
    given: DecimalMark | undefined,
    proven: DecimalMark | undefined,
  ): DecimalMark {
    const { only, either } = this;
    if (only.point && only.comma)
      throw this.refusal(
        only.point,
        `but line ${only.comma.line} has ${quote(only.comma.cell)}, with another decimal mark. Mend the file`,
      );
    const other = given && only[given === 'point' ? 'comma' : 'point'];
    if (other) throw this.refusal(other, `which is no number with a decimal ${given}. Leave out --decimal`);
    if (given) return given;
    const choose = 'Pass --decimal point or --decimal comma';
    if (only.point) return 'point';
    if (only.comma) {
      if (delimiter !== ',') return 'comma';
      throw this.refusal(only.comma, 'which may be a number or a list. Pass --decimal comma');
    }
    if (either.point && either.comma)
      throw this.refusal(
        either.point,
        `but line ${either.comma.line} has ${quote(either.comma.cell)}, and either mark may be the decimal one. ${choose}`,
      );
    if (proven) return proven;
    // Semicolons are how files with decimal commas are written.
    const unclear = either.comma ?? (delimiter === ';' ? either.point : undefined);
    if (unclear) throw this.refusal(unclear, `whose mark may be a decimal one or group thousands. ${choose}`);
    return 'point';
  }

  private refusal({ line, cell }: Example, cause: string): FileError {
    const name = quote(this.name);
    return new FileError(
      `line ${line}: column ${name} has ${quote(cell)}, ${cause}, or keep it as text with --as-text ${name}`,
    );
  }
}

function numberReader(mark: DecimalMark): CellReader {
  return (cell) => {
    const plain = cell.replace(GROUPING[mark], '').replace(',', '.');
    return plain.length > 15 && INTEGER.test(plain) ? integerOf(BigInt(plain)) : Number(plain);
  };
}
