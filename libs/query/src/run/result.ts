import { compareIds } from '@nearcast/engine';
import { Status, StatusError } from '@nearcast/platform';
import { encodeStruct, isObject, type JsonValue } from '@nearcast/proto';
import type { Plan } from '../plan/plan';
import type { Charge } from './aggregates';
import { Evaluator, type Row } from './evaluator';
import { collectorOf } from './fragment-run';
import type { GroupCollector } from './group-collector';
import { RowCollector } from './row-collector';

/** Gathers a query's rows, or what shards have made of theirs, and makes the answer. */
export class Result {
  private readonly evaluator: Evaluator;
  private readonly collector: GroupCollector | RowCollector;

  constructor(
    private readonly plan: Plan,
    private readonly maxRows: number,
    private readonly charge: Charge,
  ) {
    this.evaluator = new Evaluator(plan.fragment.schemas);
    this.collector = collectorOf(plan.fragment.shape, this.evaluator, charge);
  }

  /** How many rows of one stream are enough. */
  get enough(): number {
    const { isPresorted, fragment } = this.plan;
    return isPresorted && fragment.shape.kind === 'rows' ? fragment.shape.keep : Infinity;
  }

  /** If all rows come as one stream: whether no later one can matter. */
  get isFull(): boolean {
    return this.collector instanceof RowCollector && this.collector.size >= this.enough;
  }

  add(row: Row): void {
    this.collector.add(row);
    this.checkRows(this.collector);
  }

  merge(entry: JsonValue[][]): void {
    this.collector.merge(entry);
    this.checkRows(this.collector);
  }

  /** It yields wherever it may be paused. */
  *finish(): Generator<void, { rows: Uint8Array[]; columns: string[] }, void> {
    const { columns, offset } = this.plan;
    const collector = yield* this.finalRows();
    const rows: Uint8Array[] = [];
    const fields = new Set<string>();
    while (collector.size > offset) {
      const values = collector.takeLast();
      const spread = values.flatMap((value, nth) =>
        columns[nth] === undefined && isObject(value) ? Object.entries(value) : [],
      );
      const named = columns.flatMap((name, nth): [string, JsonValue][] =>
        name === undefined ? [] : [[name, values[nth]!]],
      );
      for (const [name] of spread) fields.add(name);
      // Of two fields with one name the first holds, and a named column holds over both.
      rows.push(encodeStruct(Object.fromEntries([...spread.reverse(), ...named])));
      this.charge(rows.at(-1)!.length);
      yield;
    }
    for (const name of columns) if (name !== undefined) fields.delete(name);
    const firstSpread = columns.indexOf(undefined);
    const names = columns.flatMap(
      (name, nth) => name ?? (nth === firstSpread ? [...fields].sort(compareIds) : []),
    );
    return { rows: rows.reverse(), columns: [...new Set(names)] };
  }

  private *finalRows(): Generator<void, RowCollector, void> {
    const { collector, evaluator } = this;
    if (collector instanceof RowCollector) return collector;
    const { having, shape } = this.plan.afterGroups!;
    const passes = evaluator.condition(having);
    const rows = new RowCollector(shape, evaluator, this.charge);
    for (const row of collector.rows()) {
      if (passes(row)) rows.add(row);
      this.checkRows(rows);
      yield;
    }
    return rows;
  }

  private checkRows(collector: GroupCollector | RowCollector): void {
    if (!(collector instanceof RowCollector) || collector.size <= this.plan.offset + this.maxRows) return;
    throw new StatusError(
      Status.RESOURCE_EXHAUSTED,
      `the query has stopped at its limit of ${this.maxRows} rows; add a LIMIT, or raise max_rows`,
    );
  }
}
