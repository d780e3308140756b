import {
  EOF,
  getLookaheadPaths,
  type IParserErrorMessageProvider,
  type IToken,
  LLkLookaheadStrategy,
  type TokenType,
} from 'chevrotain';

type Strategy = InstanceType<typeof LLkLookaheadStrategy>;
type Choice = Parameters<Strategy['buildLookaheadForAlternation']>[0];
type Option = Parameters<Strategy['buildLookaheadForOptional']>[0];

/**
 * Notes the first tokens of everything that the parser has passed over at its present token. With those that it then
 * insists on, they are all that could have stood there. The grammar needs one token of lookahead, so none is missed.
 */
export class Expectations extends LLkLookaheadStrategy {
  private token: IToken | undefined;
  private passed: TokenType[][] = [];

  constructor(private readonly next: () => IToken) {
    super({ maxLookahead: 1 });
  }

  clear(): void {
    this.token = undefined;
  }

  at(token: IToken): TokenType[] {
    return token === this.token ? this.passed.flat() : [];
  }

  /** The parser tells what it insists on only to these. Their messages are not used. */
  readonly messages: IParserErrorMessageProvider = {
    buildMismatchTokenMessage: ({ expected }) => this.insist(expected),
    buildNotAllInputParsedMessage: () => this.insist(EOF),
    buildNoViableAltMessage: () => '',
    buildEarlyExitMessage: () => '',
  };

  override buildLookaheadForAlternation(
    choice: Choice,
  ): ReturnType<Strategy['buildLookaheadForAlternation']> {
    const choose = super.buildLookaheadForAlternation(choice);
    const paths = getLookaheadPaths({
      ...choice,
      occurrence: choice.prodOccurrence,
      prodType: 'Alternation',
    });
    const note = this.noter(paths.flat(2));
    return function (this: unknown, alternatives) {
      const chosen = choose.call(this, alternatives);
      if (chosen === undefined) note();
      return chosen;
    };
  }

  override buildLookaheadForOptional(option: Option): ReturnType<Strategy['buildLookaheadForOptional']> {
    const enters = super.buildLookaheadForOptional(option);
    const note = this.noter(getLookaheadPaths({ ...option, occurrence: option.prodOccurrence })[0]!.flat());
    return function (this: unknown) {
      if (enters.call(this)) return true;
      note();
      return false;
    };
  }

  private insist(type: TokenType): string {
    this.noter([type])();
    return '';
  }

  private noter(types: TokenType[]): () => void {
    return () => {
      const token = this.next();
      if (token !== this.token) [this.token, this.passed] = [token, []];
      this.passed.push(types);
    };
  }
}
