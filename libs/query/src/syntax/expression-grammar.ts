/**
 * Chevrotain runs each rule once on stand-ins to learn the grammar, so whatever looks into a result is inside ACTION.
 * It tells two uses of one method in a rule apart by their numbers.
 */
import { EmbeddedActionsParser, type IToken, type ParserMethod } from 'chevrotain';
import { QUERY_LIMITS } from '../limits';
import { Mistake } from '../mistake';
import {
  Additive,
  AnyWord,
  Comparison,
  FIXED,
  type Fixed,
  Multiplicative,
  Name,
  Numeral,
  Parameter,
  Text,
  textOf,
} from './tokens';
import type { Expression, Form } from './tree';

export type Rule<Result, Arguments extends unknown[] = []> = ParserMethod<Arguments, Result>;
type Suffix = Rule<Expression, [Expression]>;

const CONSTANTS = { TRUE: true, FALSE: false, NULL: null } as const;

/** From the operator that binds least to the one that binds most. */
export abstract class ExpressionGrammar extends EmbeddedActionsParser {
  protected readonly expression: Rule<Expression> = this.RULE('expression', () =>
    this.joined('OR', this.conjunction),
  );

  private readonly conjunction: Rule<Expression> = this.RULE('conjunction', () =>
    this.joined('AND', this.negation),
  );

  private readonly negation: Rule<Expression> = this.RULE('negation', () => {
    const marks: IToken[] = [];
    this.MANY(() => marks.push(this.take('NOT')));
    const operand = this.SUBRULE(this.predicate);
    return marks.reduceRight(
      (inner, { startOffset }) => this.operation('NOT', [inner], startOffset),
      operand,
    );
  });

  private readonly predicate: Rule<Expression> = this.RULE('predicate', () => {
    const left = this.SUBRULE(this.sum);
    return this.OPTION(() => this.SUBRULE(this.test, { ARGS: [left] })) ?? left;
  });

  private readonly test: Suffix = this.RULE('test', (left: Expression) =>
    this.OR([
      {
        ALT: () => {
          const { image } = this.CONSUME(Comparison);
          const isEquality = ['==', '!=', '<>'].includes(image);
          const comparison = this.operation(isEquality ? '=' : image, [left, this.SUBRULE(this.sum)]);
          return isEquality && image !== '==' ? this.operation('NOT', [comparison]) : comparison;
        },
      },
      {
        ALT: () => {
          this.take('IS');
          const isNegated = this.OPTION(() => this.take('NOT'));
          this.take('NULL');
          const test = this.operation('IS NULL', [left]);
          return isNegated ? this.operation('NOT', [test]) : test;
        },
      },
      {
        ALT: () => {
          const isNegated = this.OPTION1(() => this.take('NOT', 1));
          const test = this.SUBRULE(this.membership, { ARGS: [left] });
          return isNegated ? this.operation('NOT', [test]) : test;
        },
      },
      ...(['NEAR', 'MATCH'] as const).map((word, nth) => ({
        ALT: () => {
          this.take(word);
          return this.operation(word, [left, this.subrule(1 + nth, this.sum)]);
        },
      })),
    ]),
  );

  private readonly membership: Suffix = this.RULE('membership', (left: Expression) =>
    this.OR([
      {
        ALT: () => {
          this.take('IN');
          const list = this.OR1([
            { ALT: () => this.list('(', ')') },
            { ALT: () => this.SUBRULE(this.bracketed) },
            { ALT: () => this.SUBRULE(this.parameter) },
            { ALT: () => this.SUBRULE(this.nameOrCall) },
          ]);
          return this.operation('IN', [left, list]);
        },
      },
      {
        ALT: () => {
          this.take('BETWEEN');
          const least = this.SUBRULE(this.sum);
          this.take('AND');
          const most = this.SUBRULE1(this.sum);
          return this.operation('AND', [
            this.operation('>=', [left, least]),
            this.operation('<=', [left, most]),
          ]);
        },
      },
      {
        ALT: () => {
          this.take('LIKE');
          const operands = [left, this.SUBRULE2(this.sum)];
          this.OPTION(() => {
            this.take('ESCAPE');
            operands.push(this.SUBRULE3(this.sum));
          });
          return this.operation('LIKE', operands);
        },
      },
      {
        ALT: () => {
          this.take('CONTAINS');
          return this.operation('CONTAINS', [left, this.SUBRULE4(this.sum)]);
        },
      },
    ]),
  );

  private readonly sum: Rule<Expression> = this.RULE('sum', () =>
    this.chain(() => this.CONSUME(Additive), this.product),
  );

  private readonly product: Rule<Expression> = this.RULE('product', () =>
    this.chain(() => this.CONSUME(Multiplicative), this.concatenation),
  );

  private readonly concatenation: Rule<Expression> = this.RULE('concatenation', () =>
    this.chain(() => this.take('||'), this.signed),
  );

  protected readonly signed: Rule<Expression> = this.RULE('signed', () => {
    const signs: IToken[] = [];
    this.MANY(() => signs.push(this.take('-')));
    const operand = this.SUBRULE(this.primary);
    return this.ACTION(() =>
      signs.reduceRight(
        (inner, { startOffset }) =>
          inner.kind === 'literal' && typeof inner.value === 'number'
            ? this.node(startOffset, { kind: 'literal', value: 0 - inner.value })
            : this.operation('NEGATE', [inner], startOffset),
        operand,
      ),
    );
  });

  private readonly primary: Rule<Expression> = this.RULE('primary', () =>
    this.OR([
      { ALT: () => this.SUBRULE(this.nameOrCall) },
      { ALT: () => this.literal(this.CONSUME(Numeral), numberOf) },
      { ALT: () => this.literal(this.CONSUME(Text), textOf) },
      { ALT: () => this.SUBRULE(this.parameter) },
      ...(['TRUE', 'FALSE', 'NULL'] as const).map((word) => ({
        ALT: () => this.literal(this.take(word), () => CONSTANTS[word]),
      })),
      { ALT: () => this.SUBRULE(this.bracketed) },
      {
        ALT: () => {
          const { startOffset: at } = this.take('(');
          const inner = this.SUBRULE(this.expression);
          this.take(')');
          return { ...inner, at, end: this.end() };
        },
      },
    ]),
  );

  private readonly parameter: Rule<Expression> = this.RULE('parameter', () => {
    const { startOffset, image } = this.CONSUME(Parameter);
    return this.node(startOffset, { kind: 'parameter', name: image.slice(1) });
  });

  private readonly bracketed: Rule<Expression> = this.RULE('bracketed', () => this.list('[', ']'));

  private readonly nameOrCall: Rule<Expression> = this.RULE('nameOrCall', () => {
    const first = this.CONSUME(Name);
    const call = this.OPTION(() => {
      this.take('(');
      const isDistinct = this.OPTION1(() => this.take('DISTINCT')) !== undefined;
      const operands = this.OPTION2(() => this.separated(this.expressionOrStar)) ?? [];
      this.take(')');
      return this.node(first.startOffset, {
        kind: 'call',
        name: textOf(first).toUpperCase(),
        isDistinct,
        operands,
      });
    });
    const parts = [textOf(first)];
    let isStar = false;
    this.MANY({
      GATE: () => call === undefined && !isStar,
      DEF: () =>
        this.OR([
          {
            ALT: () => {
              this.take('.');
              this.OR1([
                { ALT: () => void parts.push(textOf(this.CONSUME(AnyWord))) },
                { ALT: () => void (isStar = Boolean(this.take('*'))) },
              ]);
            },
          },
          {
            ALT: () => {
              this.take('[');
              const position = this.CONSUME(Numeral);
              this.ACTION(() => parts.push(String(wholeNumberOf(position))));
              this.take(']');
            },
          },
        ]),
    });
    return (
      call ??
      this.node(first.startOffset, { kind: 'name', parts, isStar, isQuoted: first.image.startsWith('"') })
    );
  });

  protected readonly expressionOrStar: Rule<Expression> = this.RULE('expressionOrStar', () =>
    this.OR([
      { ALT: () => this.SUBRULE(this.expression) },
      {
        ALT: () =>
          this.node(this.take('*').startOffset, { kind: 'name', parts: [], isStar: true, isQuoted: false }),
      },
    ]),
  );

  protected take(token: Fixed, use = 0): IToken {
    return this.consume(use, FIXED[token]);
  }

  protected separated<Item>(rule: Rule<Item>): Item[] {
    const items = [this.subrule(8, rule)];
    this.many(8, () => {
      this.take(',');
      items.push(this.subrule(9, rule));
    });
    return items;
  }

  private joined(operator: 'AND' | 'OR', operand: Rule<Expression>): Expression {
    const operands = [this.SUBRULE(operand)];
    this.MANY(() => {
      this.take(operator);
      operands.push(this.SUBRULE1(operand));
    });
    return operands.length === 1 ? operands[0]! : this.operation(operator, operands);
  }

  private chain(operator: () => IToken, operand: Rule<Expression>): Expression {
    let left = this.SUBRULE(operand);
    this.MANY(() => (left = this.operation(operator().image, [left, this.SUBRULE1(operand)])));
    return left;
  }

  private list(open: Fixed, close: Fixed): Expression {
    const { startOffset } = this.take(open);
    const operands = this.OPTION7(() => this.separated(this.expression)) ?? [];
    this.take(close);
    return this.node(startOffset, { kind: 'list', operands });
  }

  private literal(token: IToken, valueOf: (token: IToken) => string | number | boolean | null): Expression {
    return this.ACTION(() => this.node(token.startOffset, { kind: 'literal', value: valueOf(token) }));
  }

  private operation(operator: string, operands: Expression[], at?: number): Expression {
    return this.ACTION(() => this.node(at ?? operands[0]!.at, { kind: 'operation', operator, operands }));
  }

  private node(at: number, form: Form): Expression {
    return this.ACTION(() => {
      const height =
        'operands' in form ? form.operands.reduce((most, one) => Math.max(most, one.height + 1), 0) : 0;
      if (height <= QUERY_LIMITS.height) return { ...form, at, end: this.end(), height };
      throw new Mistake(at, `the expression is deeper than the limit of ${QUERY_LIMITS.height} operators`);
    });
  }

  /** Of the token that was taken last. */
  private end(): number {
    return this.ACTION(() => this.LA(0).startOffset + this.LA(0).image.length);
  }
}

function numberOf({ image, startOffset }: IToken): number {
  const value = Number(image);
  if (!Number.isFinite(value)) throw new Mistake(startOffset, 'the number is too large for a double');
  if (Number.isSafeInteger(value) || !/^\d+$/.test(image) || BigInt(image) === 2n ** 53n) return value;
  throw new Mistake(startOffset, 'the integer is beyond 2^53 and would be rounded; write it as a string');
}

export function wholeNumberOf(token: IToken): number {
  if (/^\d+$/.test(token.image)) return numberOf(token);
  throw new Mistake(token.startOffset, 'expected a whole number');
}
