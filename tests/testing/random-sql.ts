/** Random rows, and random SELECT statements over them that mean the same here and in SQLite. */

export type Random = () => number;

const WORDS = [
  '',
  'a',
  'A',
  'ab',
  'Abc',
  'b_c',
  '50%',
  "it's",
  'back\\slash',
  'zeta',
  '中文',
  '😀',
  '\uffee',
  'x y',
];
const PATTERNS = [
  "'a%'",
  "'%b%'",
  "'_'",
  "'%_c'",
  "'A__'",
  "'%'",
  "''",
  "'%\\%'",
  "'%!%' ESCAPE '!'",
  "'b!_c' ESCAPE '!'",
  "'_文'",
];

export const COLUMNS = {
  items: { whole: 'REAL', price: 'REAL', name: 'TEXT', kind: 'TEXT', owner: 'TEXT', sold: 'INTEGER' },
  owners: { age: 'REAL', city: 'TEXT' },
};

export class RandomSql {
  private fields = { numbers: [''], texts: [''] };

  constructor(private readonly random: Random) {}

  /** A field is sometimes null and sometimes missing. Prices are quarters, whose sums are exact. */
  rows(items: number, owners: number) {
    const maybe = (payload: Record<string, unknown>) =>
      Object.fromEntries(
        Object.entries(payload).flatMap(([key, value]) =>
          this.pick([[], [[key, null]], ...Array(8).fill([[key, value]])]),
        ),
      );
    return {
      items: Array.from({ length: items }, (_, nth) => ({
        id: `i${nth}`,
        payload: maybe({
          whole: this.below(9) - 3,
          price: this.below(80) / 4,
          name: this.pick(WORDS),
          kind: this.pick(['a', 'b', 'c', 'd']),
          owner: `o${this.below(owners + 3)}`,
          sold: this.chance(0.5),
        }),
      })),
      owners: Array.from({ length: owners }, (_, nth) => ({
        id: `o${nth}`,
        payload: maybe({ age: 20 + this.below(5), city: this.pick(WORDS) }),
      })),
    };
  }

  /** Where it has an order, that is total. */
  statement(): { text: string; isOrdered: boolean } {
    const join = this.pick(['', '', '', 'JOIN', 'LEFT JOIN']);
    this.fields = {
      numbers: ['whole', 'price', 'i.price', ...(join ? ['o.age'] : [])],
      texts: ['name', 'kind', 'i.kind', ...(join ? ['o.city', 'o.id'] : [])],
    };
    const on = `o.id = i.owner${this.chance(0.3) ? ` AND ${this.condition(1)}` : ''}`;
    const from = `FROM items i ${join && `${join} owners o ON ${on}`} ${this.chance(0.8) ? `WHERE ${this.condition(3)}` : ''}`;
    const isGrouped = this.chance(0.4);
    const keys = isGrouped
      ? this.some(0, 2, () =>
          this.pick([...this.fields.texts, 'whole', 'sold', 'whole % 2.0', 'price > 9.0']),
        )
      : [];
    const values = isGrouped
      ? [...keys, ...this.some(1, 3, () => this.aggregate())]
      : this.some(1, 4, () => this.pick([this.number(2), this.text(1), this.condition(1), 'i.id']));
    const having = this.pick([
      '',
      '',
      `HAVING COUNT(*) > ${this.below(20)}`,
      `HAVING c${values.length - 1} IS NOT NULL`,
      `HAVING NOT MAX(price) < 19.0`,
    ]);
    const groups = isGrouped ? `${keys.length > 0 ? `GROUP BY ${keys.join(', ')}` : ''} ${having}` : '';
    const isDistinct = this.chance(0.2);
    const isOrdered = this.chance(0.7);
    const first =
      isGrouped || isDistinct
        ? [`c${this.below(values.length)}`]
        : this.some(0, 2, () => this.pick([this.field(), `${this.field('numbers')} * -1.0`, 'i.id']));
    const order = [...first, ...values.map((_, nth) => nth + 1)].map(
      (key) => `${key} ${this.pick(['', 'ASC', 'DESC', 'DESC NULLS FIRST', 'NULLS LAST'])}`,
    );
    const paging = this.pick([
      '',
      `LIMIT ${this.below(12)}`,
      `LIMIT ${this.below(90)} OFFSET ${this.below(30)}`,
    ]);
    const columns = values.map((value, nth) => `${value} AS c${nth}`).join(', ');
    return {
      text: `SELECT ${isDistinct ? 'DISTINCT' : ''} ${columns} ${from} ${groups} ${isOrdered ? `ORDER BY ${order.join(', ')} ${paging}` : ''}`,
      isOrdered,
    };
  }

  private condition(depth: number): string {
    const not = this.pick(['', '', 'NOT ']);
    if (depth > 1 && this.chance(0.6))
      return `${not}(${this.some(2, 3, () => this.condition(depth - 1)).join(this.pick([' AND ', ' OR ']))})`;
    const isText = this.chance(0.5);
    const constant = () => (this.chance(0.05) ? 'NULL' : isText ? this.word() : this.numeral());
    const any = () => (isText ? this.text(1) : this.number(2));
    const subject = this.chance(0.7) ? this.field(isText ? 'texts' : 'numbers') : any();
    const operator = this.pick(['=', '!=', '<>', '<', '<=', '>', '>=']);
    const id = () => `'i${this.below(40)}'`;
    return this.pick([
      `${subject} ${operator} ${constant()}`,
      `NOT ${subject} ${operator} ${constant()}`,
      `${constant()} ${operator} ${subject}`,
      `${subject} ${operator} ${any()}`,
      `${subject} ${not}IN (${this.some(0, 4, this.chance(0.8) ? constant : any).join(', ')})`,
      `${subject} ${not}BETWEEN ${constant()} AND ${this.chance(0.8) ? constant() : any()}`,
      `${subject} IS ${not}NULL`,
      `${this.text(1)} ${not}LIKE ${this.pick(PATTERNS)}`,
      this.pick([
        `${not}sold`,
        `sold ${operator} TRUE`,
        `i.id ${not}IN (${this.some(1, 9, id).join(', ')})`,
        `i.id ${operator} ${id()}`,
      ]),
    ]);
  }

  private number(depth: number): string {
    if (depth === 0 || this.chance(0.4)) return this.chance(0.8) ? this.field('numbers') : this.numeral();
    const [a, b] = [this.number(depth - 1), this.number(depth - 1)];
    return this.pick([
      `${a} + ${b}`,
      `${a} - ${b}`,
      `${a} * ${b}`,
      `(${a} - ${b})`,
      `${a} / (${b})`,
      `-(${a})`,
      `ABS(${a})`,
      `ROUND(${a})`,
      `COALESCE(${a}, ${b})`,
      // In parentheses, since SQLite would cut a fraction on its left to an integer.
      '(whole % 3.0)',
      `LENGTH(${this.text(0)}) * 1.0`,
    ]);
  }

  private text(depth: number): string {
    if (depth === 0 || this.chance(0.6)) return this.field('texts');
    return this.pick([
      `LOWER(${this.text(0)})`,
      `UPPER(${this.text(0)})`,
      `${this.text(0)} || ${this.word()}`,
      `COALESCE(${this.text(0)}, ${this.word()})`,
    ]);
  }

  private aggregate(): string {
    const distinct = this.pick(['', '', 'DISTINCT ']);
    const field = this.field('numbers');
    return this.pick([
      'COUNT(*)',
      `COUNT(${distinct}${this.field()})`,
      `${this.pick(['SUM', 'AVG'])}(${distinct}${this.pick([field, `${field} * ${this.field('numbers')}`])})`,
      `${this.pick(['MIN', 'MAX'])}(${this.pick([this.number(1), this.text(1)])})`,
      `SUM(${field}) / COUNT(*)`,
    ]);
  }

  private field(kind?: 'numbers' | 'texts'): string {
    return this.pick(this.fields[kind ?? this.pick(['numbers', 'texts'] as const)]);
  }

  /** With a fraction, since SQLite divides integers as integers. */
  private numeral(): string {
    return this.pick([this.below(9) - 3, this.below(80) / 4]).toFixed(2);
  }

  private word(): string {
    return `'${this.pick([...WORDS, 'b', 'c']).replaceAll("'", "''")}'`;
  }

  private some<T>(least: number, most: number, make: () => T): T[] {
    return Array.from({ length: least + this.below(most - least + 1) }, make);
  }

  private pick<T>(choices: readonly T[]): T {
    return choices[this.below(choices.length)]!;
  }

  private below(bound: number): number {
    return Math.floor(this.random() * bound);
  }

  private chance(share: number): boolean {
    return this.random() < share;
  }
}
