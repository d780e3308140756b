import type { JsonObject, JsonValue } from '@nearcast/proto';
import { isScalar, type Scalar } from './paths';

type Composite = JsonObject | JsonValue[];

/** Equal for equal values. A Struct keeps no order of keys, so none counts. */
function canonical(value: JsonValue): string {
  if (isScalar(value)) return JSON.stringify(value);
  if (Array.isArray(value)) return `[${value.map(canonical).join()}]`;
  const keys = Object.keys(value).sort();
  return `{${keys.map((key) => `${JSON.stringify(key)}:${canonical(value[key]!)}`).join()}}`;
}

function shapeOf(value: Composite): number {
  return Array.isArray(value) ? value.length : -1 - Object.keys(value).length;
}

/** The operands of `$eq`, `$in` or `$all`, each with a number. A missing field equals null. */
export class ValueSet {
  readonly scalars = new Map<Scalar, number>();
  /** What `typeof` says of the members, but for null. */
  readonly types = new Set<string>();
  private readonly composites = new Map<string, number>();
  /** Spares most objects and arrays the canonical form. */
  private readonly shapes = new Set<number>();

  get size(): number {
    return this.scalars.size + this.composites.size;
  }

  add(value: JsonValue): void {
    if (this.numberOf(value) !== undefined) return;
    if (value !== null) this.types.add(typeof value);
    if (isScalar(value)) this.scalars.set(value, this.size);
    else {
      this.composites.set(canonical(value), this.size);
      this.shapes.add(shapeOf(value));
    }
  }

  numberOf(value: JsonValue | undefined = null): number | undefined {
    if (isScalar(value)) return this.scalars.get(value);
    if (this.shapes.size === 0 || !this.shapes.has(shapeOf(value))) return undefined;
    return this.composites.get(canonical(value));
  }
}
