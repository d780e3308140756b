import type { JsonValue } from '@nearcast/proto';
import type { Fragment } from '../plan/plan';
import type { Charge } from './aggregates';
import { Evaluator, type Row } from './evaluator';
import { GroupCollector } from './group-collector';
import { contentsOf, pointDecoder, type StoredPoint } from './points';
import { RowCollector } from './row-collector';

export function collectorOf(
  shape: Fragment['shape'],
  evaluator: Evaluator,
  charge: Charge,
): GroupCollector | RowCollector {
  return shape.kind === 'groups'
    ? new GroupCollector(shape, evaluator, charge)
    : new RowCollector(shape, evaluator, charge);
}

/** A shard's run of a fragment over some of its records. */
export class FragmentRun {
  readonly contents: ReturnType<typeof contentsOf>;
  private readonly decode: ReturnType<typeof pointDecoder>;
  private readonly passes: (row: Row) => boolean;
  private readonly collector: GroupCollector | RowCollector;

  constructor({ schemas, needs, where, shape }: Fragment, charge: Charge) {
    const evaluator = new Evaluator(schemas);
    this.contents = contentsOf(needs);
    this.decode = pointDecoder(needs);
    this.passes = evaluator.condition(where);
    this.collector = collectorOf(shape, evaluator, charge);
  }

  add(point: StoredPoint): void {
    const row = [this.decode(point)];
    if (this.passes(row)) this.collector.add(row);
  }

  /** For `Result.merge`. */
  entries(): JsonValue[][][] {
    return this.collector.entries();
  }
}
