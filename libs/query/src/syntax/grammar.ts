import type { IToken } from 'chevrotain';
import { Mistake } from '../mistake';
import { Expectations } from './expectations';
import { ExpressionGrammar, type Rule, wholeNumberOf } from './expression-grammar';
import { AnyWord, FIXED, type Fixed, Name, Numeral, textOf, VOCABULARY } from './tokens';
import type {
  Body,
  Ending,
  Expression,
  JoinClause,
  Ordering,
  Pattern,
  PatternLink,
  PatternNode,
  Projection,
  Selection,
  Setting,
  TableName,
  Word,
} from './tree';

function wordOf(token: IToken): Word {
  return { text: textOf(token), at: token.startOffset };
}

export class Grammar extends ExpressionGrammar {
  readonly expectations: Expectations;

  constructor() {
    const expectations = new Expectations(() => this.LA(1));
    super(VOCABULARY, { lookaheadStrategy: expectations, errorMessageProvider: expectations.messages });
    this.expectations = expectations;
    this.performSelfAnalysis();
  }

  readonly statement: Rule<Body & { isExplained: boolean }> = this.RULE('statement', () => {
    const isExplained = this.OPTION(() => this.take('EXPLAIN')) !== undefined;
    const body = this.OR([{ ALT: () => this.SUBRULE(this.select) }, { ALT: () => this.SUBRULE(this.match) }]);
    this.OPTION1(() => this.take(';'));
    return { ...body, isExplained };
  });

  private readonly select: Rule<Body> = this.RULE('select', () => {
    this.take('SELECT');
    const projection = this.SUBRULE(this.projection);
    this.take('FROM');
    const from = this.SUBRULE(this.tableName);
    const selection = this.SUBRULE(this.selection);
    const groupBy = this.OPTION(() => {
      this.take('GROUP');
      this.take('BY');
      return this.separated(this.expression);
    });
    const having = this.OPTION1(() => {
      this.take('HAVING');
      return this.SUBRULE2(this.expression);
    });
    return {
      from,
      ...projection,
      ...selection,
      groupBy: groupBy ?? [],
      having,
      ...this.SUBRULE(this.ending),
    };
  });

  private readonly match: Rule<Body> = this.RULE('match', () => {
    this.take('MATCH');
    const from: Pattern = { nodes: [this.SUBRULE(this.patternNode)], links: [] };
    this.MANY(() => {
      from.links.push(this.SUBRULE(this.patternLink));
      from.nodes.push(this.SUBRULE1(this.patternNode));
    });
    const selection = this.SUBRULE(this.selection);
    this.take('RETURN');
    const projection = this.SUBRULE(this.projection);
    return {
      from,
      ...projection,
      ...selection,
      groupBy: [],
      having: undefined,
      ...this.SUBRULE(this.ending),
    };
  });

  private readonly projection: Rule<Projection> = this.RULE('projection', () => ({
    isDistinct: this.OPTION(() => this.take('DISTINCT')) !== undefined,
    columns: this.separated(this.column),
  }));

  private readonly column: Rule<Projection['columns'][number]> = this.RULE('column', () => ({
    expression: this.SUBRULE(this.expressionOrStar),
    alias: this.OPTION(() => this.SUBRULE(this.alias)),
  }));

  private readonly tableName: Rule<TableName> = this.RULE('tableName', () => ({
    collection: wordOf(this.CONSUME(Name)),
    alias: this.OPTION(() => this.SUBRULE(this.alias)),
  }));

  private readonly alias: Rule<Word> = this.RULE('alias', () => {
    this.OPTION(() => this.take('AS'));
    return wordOf(this.CONSUME(Name));
  });

  private readonly selection: Rule<Selection> = this.RULE('selection', () => {
    const joins: JoinClause[] = [];
    this.MANY(() => joins.push(this.SUBRULE(this.join)));
    const where = this.OPTION(() => {
      this.take('WHERE');
      return this.SUBRULE(this.expression);
    });
    const fusion = this.OPTION1(() => {
      this.take('USING');
      this.take('FUSION');
      return {
        strategy: wordOf(this.CONSUME(Name)),
        options: this.OPTION2(() => this.SUBRULE(this.options)) ?? [],
      };
    });
    return { joins, where, fusion };
  });

  private readonly join: Rule<JoinClause> = this.RULE('join', () => {
    const kind = this.OPTION(() =>
      this.OR([
        { ALT: () => this.take('INNER') },
        {
          ALT: () => {
            const left = this.take('LEFT');
            this.OPTION1(() => this.take('OUTER'));
            return left;
          },
        },
      ]),
    );
    this.take('JOIN');
    const table = this.SUBRULE(this.tableName);
    this.take('ON');
    return { ...table, isOuter: kind?.tokenType === FIXED.LEFT, on: this.SUBRULE(this.expression) };
  });

  private readonly ending: Rule<Ending> = this.RULE('ending', () => {
    const orderBy = this.OPTION(() => {
      this.take('ORDER');
      this.take('BY');
      return this.separated(this.ordering);
    });
    const paging: { limit?: Expression; offset?: Expression } = {};
    this.MANY(() => {
      const word = this.either(['LIMIT', 'OFFSET', 'SKIP']);
      const field = word.tokenType === FIXED.LIMIT ? 'limit' : 'offset';
      if (paging[field])
        throw new Mistake(word.startOffset, `the statement already has its ${field.toUpperCase()}`);
      paging[field] = this.SUBRULE(this.signed);
    });
    const options = this.OPTION1(() => {
      this.take('WITH');
      return this.SUBRULE(this.options);
    });
    return { orderBy: orderBy ?? [], limit: paging.limit, offset: paging.offset, options: options ?? [] };
  });

  private readonly ordering: Rule<Ordering> = this.RULE('ordering', () => {
    const expression = this.SUBRULE(this.expression);
    const isDescending = this.OPTION(() => this.either(['ASC', 'DESC']))?.tokenType === FIXED.DESC;
    const nulls = this.OPTION1(() => {
      this.take('NULLS');
      return this.either(['FIRST', 'LAST'], 1);
    });
    return { expression, isDescending, nullsFirst: nulls ? nulls.tokenType === FIXED.FIRST : !isDescending };
  });

  private readonly options: Rule<Setting[]> = this.RULE('options', () => this.settings('(', '=', ')'));

  private readonly properties: Rule<Setting[]> = this.RULE('properties', () => this.settings('{', ':', '}'));

  private readonly patternNode: Rule<PatternNode> = this.RULE('patternNode', () => {
    this.take('(');
    const variable = this.OPTION(() => wordOf(this.CONSUME(Name)));
    const labels: Word[] = [];
    this.MANY(() => {
      this.take(':');
      labels.push(wordOf(this.CONSUME(AnyWord)));
    });
    const properties = this.OPTION1(() => this.SUBRULE(this.properties)) ?? [];
    this.take(')');
    return { variable, labels, properties };
  });

  private readonly patternLink: Rule<PatternLink> = this.RULE('patternLink', () => {
    const pointsLeft = this.OPTION(() => this.take('<'));
    const { startOffset: at } = this.take('-');
    const link: PatternLink = {
      at,
      direction: 'both',
      variable: undefined,
      labels: [],
      properties: [],
      length: undefined,
    };
    this.OPTION1(() => {
      this.take('[');
      link.variable = this.OPTION2(() => wordOf(this.CONSUME(Name)));
      this.OPTION3(() => {
        this.take(':');
        link.labels.push(wordOf(this.CONSUME(AnyWord)));
        this.MANY(() => {
          this.take('|');
          this.OPTION7(() => this.take(':', 1));
          link.labels.push(wordOf(this.CONSUME1(AnyWord)));
        });
      });
      link.length = this.OPTION4(() => this.SUBRULE(this.linkLength));
      link.properties = this.OPTION5(() => this.SUBRULE(this.properties)) ?? [];
      this.take(']');
    });
    this.take('-', 1);
    const pointsRight = this.OPTION6(() => this.take('>'));
    if (!pointsLeft !== !pointsRight) link.direction = pointsLeft ? 'incoming' : 'outgoing';
    return link;
  });

  private readonly linkLength: Rule<PatternLink['length']> = this.RULE('linkLength', () => {
    const { startOffset } = this.take('*');
    const first = this.OPTION(() => this.CONSUME(Numeral));
    const isRange = this.OPTION1(() => this.take('..')) !== undefined;
    const second = this.OPTION2({ GATE: () => isRange, DEF: () => this.CONSUME1(Numeral) });
    return this.ACTION(() => {
      const last = isRange ? second : first;
      const [least, most] = [first ? wholeNumberOf(first) : 1, last ? wholeNumberOf(last) : Infinity];
      if (least > most)
        throw new Mistake(startOffset, `no path has at least ${least} edges and at most ${most}`);
      return { least, most };
    });
  });

  private settings(open: Fixed, between: Fixed, close: Fixed): Setting[] {
    const settings: Setting[] = [];
    const setting = (use: number): void => {
      const name = wordOf(this.consume(use, AnyWord));
      this.take(between, use);
      settings.push({ name, value: this.subrule(use, this.signed) });
    };
    this.take(open);
    setting(0);
    this.MANY(() => {
      this.take(',');
      setting(1);
    });
    this.take(close);
    return settings;
  }

  private either(words: Fixed[], use = 0): IToken {
    return this.or(
      use,
      words.map((word) => ({ ALT: () => this.take(word) })),
    ) as IToken;
  }
}
