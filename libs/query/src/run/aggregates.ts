import { instantOf } from '@nearcast/engine';
import type { JsonValue } from '@nearcast/proto';
import type { Aggregate } from '../plan/plan';
import { canonical, compareValues, finiteOrNull, weigh } from './values';

/** Told of every change in the memory that is held. It may throw. */
export type Charge = (bytes: number) => void;

/** One aggregate of one group. `merge` takes the `state` of another over other rows. */
export interface Accumulator {
  /** The value is not null. */
  add(value: JsonValue): void;
  merge(state: JsonValue): void;
  state(): JsonValue;
  result(): JsonValue;
}

class Count implements Accumulator {
  private count = 0;

  add(): void {
    this.count++;
  }

  merge(state: JsonValue): void {
    this.count += state as number;
  }

  state(): JsonValue {
    return this.count;
  }

  result(): JsonValue {
    return this.count;
  }
}

/** Neumaier's compensated sum, so the result hardly depends on how the rows were split among shards. */
class Sum implements Accumulator {
  private sum = 0;
  private lost = 0;
  private count = 0;

  constructor(private readonly isMean: boolean) {}

  add(value: JsonValue): void {
    if (typeof value === 'number') this.merge([value, 0, 1]);
  }

  merge(state: JsonValue): void {
    const [given, lost, count] = state as [number | null, number | null, number];
    // JSON has turned a sum that overflowed into null.
    const value = given ?? NaN;
    const sum = this.sum + value;
    this.lost +=
      (lost ?? NaN) +
      (Math.abs(this.sum) >= Math.abs(value) ? this.sum - sum + value : value - sum + this.sum);
    this.sum = sum;
    this.count += count;
  }

  state(): JsonValue {
    return [this.sum, this.lost, this.count];
  }

  result(): JsonValue {
    return this.count === 0 ? null : finiteOrNull((this.sum + this.lost) / (this.isMean ? this.count : 1));
  }
}

class Extreme implements Accumulator {
  private best: JsonValue = null;

  /** @param sign 1 for the greatest. */
  constructor(
    private readonly sign: 1 | -1,
    private readonly byInstant: boolean,
    private readonly charge: Charge,
  ) {}

  add(value: JsonValue): void {
    const { best } = this;
    const byInstant = this.byInstant ? compareValues(instantOf(value) ?? value, instantOf(best) ?? best) : 0;
    if (best !== null && this.sign * (byInstant || compareValues(value, best)) <= 0) return;
    this.charge(weigh(value) - weigh(best));
    this.best = value;
  }

  merge(state: JsonValue): void {
    if (state !== null) this.add(state);
  }

  state(): JsonValue {
    return this.best;
  }

  result(): JsonValue {
    return this.best;
  }
}

/** Passes each value on once. Two shards may have seen the same, so its state is the values. */
class Distinct implements Accumulator {
  private readonly seen = new Set<string>();

  constructor(
    private readonly inner: Accumulator,
    private readonly charge: Charge,
  ) {}

  add(value: JsonValue): void {
    const text = canonical(value);
    if (this.seen.has(text)) return;
    this.charge(2 * weigh(text));
    this.seen.add(text);
    this.inner.add(value);
  }

  merge(state: JsonValue): void {
    for (const value of state as JsonValue[]) this.add(value);
  }

  state(): JsonValue {
    return Array.from(this.seen, (text) => JSON.parse(text) as JsonValue);
  }

  result(): JsonValue {
    return this.inner.result();
  }
}

export function accumulatorOf({ name, isDistinct, byInstant }: Aggregate, charge: Charge): Accumulator {
  if (name === 'MIN' || name === 'MAX') return new Extreme(name === 'MAX' ? 1 : -1, byInstant, charge);
  const plain = name === 'COUNT' ? new Count() : new Sum(name === 'AVG');
  return isDistinct ? new Distinct(plain, charge) : plain;
}
