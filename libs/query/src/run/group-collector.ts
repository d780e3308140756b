import type { JsonValue } from '@nearcast/proto';
import type { Groups, Term } from '../plan/plan';
import { type Accumulator, accumulatorOf, type Charge } from './aggregates';
import type { Evaluator, Row } from './evaluator';
import { canonical, weigh } from './values';

const ACCUMULATOR_BYTES = 64;
/** What COUNT(*) counts. */
const ANY_ROW: Term = { kind: 'value', value: true };

/** Keeps the aggregates of each group. An entry is a group's keys and their states. */
export class GroupCollector {
  private readonly groups = new Map<string, { keys: JsonValue[]; accumulators: Accumulator[] }>();
  private readonly evaluate: (row: Row) => JsonValue[];

  constructor(
    private readonly shape: Groups,
    evaluator: Evaluator,
    private readonly charge: Charge,
  ) {
    this.evaluate = evaluator.values([
      ...shape.keys,
      ...shape.aggregates.map(({ operand }) => operand ?? ANY_ROW),
    ]);
    // Without keys there is one group, even of no rows.
    if (shape.keys.length === 0) this.groupOf([]);
  }

  add(row: Row): void {
    const values = this.evaluate(row);
    const accumulators = this.groupOf(values.splice(0, this.shape.keys.length));
    for (const [nth, value] of values.entries()) if (value !== null) accumulators[nth]!.add(value);
  }

  merge([keys, states]: JsonValue[][]): void {
    for (const [nth, accumulator] of this.groupOf(keys!).entries()) accumulator.merge(states![nth]!);
  }

  entries(): JsonValue[][][] {
    return Array.from(this.groups.values(), ({ keys, accumulators }) => [
      keys,
      accumulators.map((one) => one.state()),
    ]);
  }

  *rows(): Iterable<Row> {
    for (const { keys, accumulators } of this.groups.values())
      yield [[...keys, ...accumulators.map((one) => one.result())]];
  }

  private groupOf(keys: JsonValue[]): Accumulator[] {
    const name = canonical(keys);
    let group = this.groups.get(name);
    if (group === undefined) {
      const { aggregates } = this.shape;
      this.charge(name.length + weigh(keys) + ACCUMULATOR_BYTES * (2 + aggregates.length));
      group = { keys, accumulators: aggregates.map((aggregate) => accumulatorOf(aggregate, this.charge)) };
      this.groups.set(name, group);
    }
    return group.accumulators;
  }
}
