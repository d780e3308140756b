/** Turns NEAR, MATCH, USING FUSION and WITH into the request that Search would get. */
import { LIMITS } from '@nearcast/platform';
import {
  type Fusion,
  type FusionStrategy,
  isObject,
  type JsonValue,
  NO_BYTES,
  type Quality,
  SearchRequest,
  type SparseVector,
} from '@nearcast/proto';
import { Mistake, oneOf, quoted } from '../mistake';
import type { Expression, Setting, Statement } from '../syntax/tree';
import type { Binder } from './binder';
import type { Scope } from './scope';

const STRATEGIES: readonly FusionStrategy[] = ['rrf', 'average', 'maximum', 'weighted', 'relative_score'];
const QUALITIES: readonly Quality[] = ['fast', 'balanced', 'accurate', 'exact'];

export type RankingClause = Extract<Expression, { kind: 'operation' }>;

export function isRanking(expression: Expression): expression is RankingClause {
  return (
    expression.kind === 'operation' && (expression.operator === 'NEAR' || expression.operator === 'MATCH')
  );
}

/** What stands before NEAR or MATCH. */
export function subjectOf(
  { operator, operands: [left] }: RankingClause,
  scope: Scope,
): { slot: number; rest: readonly string[] } {
  const subject = left!.kind === 'name' && !left!.isStar ? scope.split(left!.parts, left!.at) : undefined;
  if (subject && scope.tableOf(subject.slot)) return subject;
  throw new Mistake(
    left!.at,
    `expected ${operator === 'NEAR' ? 'vector or sparse.NAME' : 'a text field'} before ${operator}`,
  );
}

export class SearchBuilder {
  private readonly request = SearchRequest.decode(NO_BYTES);
  private readonly sparse = new Map<string, SparseVector>();
  /** Of each query as written: its place among those of its kind, in the order that Search's weights have. */
  private readonly places: string[] = [];
  private textUses = new Set<string>();
  private k: number | undefined;

  constructor(private readonly binder: Binder) {}

  build(
    clauses: RankingClause[],
    { fusion, options }: Statement,
  ): { request: SearchRequest; k: number | undefined } {
    const { request } = this;
    for (const clause of clauses) this.add(clause);
    const [first, ...others] = request.vectors;
    if (first) Object.assign(request, { vector: first.vector, vectors: others });
    if (first && this.textUses.has('NEAR'))
      throw new Mistake(clauses[0]!.at, 'NEAR takes either vectors or one text, not both');
    if (this.sparse.size > 0) request.sparse = this.sparse;
    if (this.textUses.size > 0)
      request.textMode =
        this.textUses.size > 1 ? 'hybrid' : this.textUses.has('NEAR') ? 'semantic' : 'keyword';
    if (fusion) request.fusion = this.fusion(fusion);
    this.settle(options, {
      k: (value, name) => (this.k = this.binder.wholeNumber(value, name, 1, LIMITS.results)),
      quality: (value, name) => (request.quality = this.choice(value, name, QUALITIES)),
      target_recall: (value, name) => (request.targetRecall = this.number(value, name)),
      ef: (value, name) => (request.ef = this.binder.wholeNumber(value, name)),
      max_shards: (value, name) => (request.maxShards = this.binder.wholeNumber(value, name)),
    });
    return { request, k: this.k };
  }

  private add(clause: RankingClause): void {
    const { binder, request, places } = this;
    const { operator, operands, at } = clause;
    const { slot, rest } = subjectOf(clause, binder.scope);
    if (slot !== binder.scope.ranked)
      throw new Mistake(at, 'every NEAR and MATCH of a statement must be on the same points');
    const value = binder.constant(operands[1]!, `what follows ${operator}`);
    const valueAt = operands[1]!.at;
    if (operator === 'MATCH') {
      this.expectTextField(slot, binder.scope.pathOf(slot, rest, at).slice(1).join('.'), at);
      this.addText(operator, value, valueAt);
      places.push('2');
    } else if (rest.length === 2 && rest[0] === 'sparse') {
      if (this.sparse.has(rest[1]!))
        throw new Mistake(at, `sparse vector ${quoted(rest[1]!)} already has its query`);
      this.sparse.set(rest[1]!, sparseOf(value, valueAt));
      places.push(`3${rest[1]!}`);
    } else if (rest.length > 0 && rest.join('.') !== 'vector') {
      throw new Mistake(at, 'expected vector or sparse.NAME before NEAR');
    } else if (typeof value === 'string') {
      this.addText(operator, value, valueAt);
      places.push('1');
    } else {
      request.vectors.push({ vector: Float32Array.from(binder.vector(value, slot, valueAt)) });
      places.push('0');
    }
  }

  private expectTextField(slot: number, path: string, at: number): void {
    const { name, settings } = this.binder.scope.tableOf(slot)!;
    const fields = settings.textFields.map((field) => field.path);
    if (fields.includes(path)) return;
    const choices = fields.length > 0 ? `expected ${oneOf(fields)}` : 'add one with UpdateCollection';
    throw new Mistake(
      at,
      `${quoted(path)} is not among the text_fields of collection ${quoted(name)}: ${choices}`,
    );
  }

  private addText(operator: string, text: JsonValue, at: number): void {
    if (typeof text !== 'string' || text === '')
      throw new Mistake(at, `expected a string with words after ${operator}`);
    if (this.textUses.has(operator) || (this.textUses.size > 0 && text !== this.request.text))
      throw new Mistake(at, 'a statement searches for one text, which one NEAR and one MATCH may share');
    this.textUses.add(operator);
    this.request.text = text;
  }

  private fusion({ strategy, options }: NonNullable<Statement['fusion']>): Fusion {
    const name: Expression = {
      kind: 'literal',
      value: strategy.text,
      at: strategy.at,
      end: strategy.at,
      height: 0,
    };
    const fusion: Fusion = { strategy: this.choice(name, 'the fusion', STRATEGIES), weights: [] };
    this.settle(options, {
      k: (value, subject) => (fusion.k = this.binder.wholeNumber(value, subject)),
      depth: (value, subject) => (fusion.depth = this.binder.wholeNumber(value, subject)),
      weights: (value) => (fusion.weights = this.weights(value)),
      average_weight: (value, subject) => (fusion.averageWeight = this.number(value, subject)),
      maximum_weight: (value, subject) => (fusion.maximumWeight = this.number(value, subject)),
      hit_weight: (value, subject) => (fusion.hitWeight = this.number(value, subject)),
    });
    return fusion;
  }

  /** A statement gives them in the order in which it has its queries. */
  private weights(expression: Expression): number[] {
    const { places } = this;
    const weights = this.binder.constant(expression, 'weights');
    if (!isNumbers(weights) || weights.length !== places.length)
      throw new Mistake(
        expression.at,
        `weights must be an array of ${places.length} numbers: one for each NEAR and MATCH`,
      );
    const order = [...places.keys()].sort(
      (a, b) => Number(places[a]! > places[b]!) - Number(places[a]! < places[b]!),
    );
    return order.map((nth) => weights[nth]!);
  }

  private settle(
    settings: Setting[],
    setters: Record<string, (value: Expression, name: string) => unknown>,
  ): void {
    const seen = new Set<string>();
    for (const { name, value } of settings) {
      const key = name.text.toLowerCase();
      if (!Object.hasOwn(setters, key))
        throw new Mistake(name.at, `expected ${oneOf(Object.keys(setters))}, but found ${quoted(name.text)}`);
      if (seen.has(key)) throw new Mistake(name.at, `${key} is given twice`);
      seen.add(key);
      setters[key]!(value, key);
    }
  }

  private number(expression: Expression, subject: string): number {
    const value = this.binder.constant(expression, subject);
    if (typeof value === 'number') return value;
    throw new Mistake(expression.at, `${subject} must be a number`);
  }

  private choice<Choice extends string>(
    expression: Expression,
    subject: string,
    choices: readonly Choice[],
  ): Choice {
    const value =
      expression.kind === 'name' ? expression.parts.join('.') : this.binder.constant(expression, subject);
    const choice = choices.find((one) => typeof value === 'string' && one === value.toLowerCase());
    if (choice === undefined) throw new Mistake(expression.at, `${subject} must be ${oneOf(choices)}`);
    return choice;
  }
}

function isNumbers(value: JsonValue | undefined): value is number[] {
  return Array.isArray(value) && value.every((item) => typeof item === 'number');
}

function sparseOf(value: JsonValue, at: number): SparseVector {
  const { indices, values } = isObject(value) ? value : {};
  if (isNumbers(indices) && isNumbers(values) && indices.every((index) => index >>> 0 === index))
    return { indices, values: Float32Array.from(values) };
  throw new Mistake(
    at,
    'expected a sparse vector: a parameter with "indices" from 0 to 2^32 - 1, and "values"',
  );
}
