import { jsonText } from '../json-text';
import { isList, isObject, quote, RowError, type Value, type ValueObject } from '../table';
import type { Roles } from './roles';

/** More than a server takes. It keeps the walks below within the stack. */
const MOST_DEPTH = 100;

/** Gathers a row's payload from its columns. */
export class PayloadBuilder {
  private readonly entries = new Map<string, { value: Value; column: string }>();

  constructor(private readonly roles: Roles) {}

  /** @param column Where the value comes from, which is not the key if that column holds an object of keys. */
  add(key: string, given: Value, column: string): void {
    const isText = this.roles.isText(column) || (key !== column && this.roles.isText(`${column}.${key}`));
    const value = this.exact(given, key, isText, 0);
    const earlier = this.entries.get(key);
    if (earlier !== undefined && jsonText(earlier.value, true) !== jsonText(value, true)) {
      throw new RowError(
        `columns ${quote(earlier.column)} and ${quote(column)} give the payload different values for ${quote(key)}; ` +
          'keep an object column whole with --plain-column, or leave one out with --drop-column',
      );
    }
    this.entries.set(key, { value, column });
  }

  build(): ValueObject {
    return Object.fromEntries(Array.from(this.entries, ([key, { value }]) => [key, value]));
  }

  private exact(value: Value, path: string, isInText: boolean, depth: number): Value {
    if (typeof value === 'string' || value === null) return value;
    if (depth > MOST_DEPTH) throw new RowError(`the payload is nested more than ${MOST_DEPTH} levels deep`);
    const isText = isInText || this.roles.isText(path);
    if (isList(value))
      return Array.from<Value, Value>(value, (item) => this.exact(item, path, isText, depth + 1));
    if (isObject(value)) {
      return Object.fromEntries(
        Object.entries(value).map(([key, item]) => [
          key,
          this.exact(item, `${path}.${key}`, isText, depth + 1),
        ]),
      );
    }
    if (isText) return String(value);
    if (typeof value === 'boolean' || Number.isFinite(value)) return value;
    if (Number.isNaN(value)) return null;
    const cause =
      typeof value === 'bigint'
        ? 'an integer beyond 2^53 that a double would round'
        : 'which JSON cannot hold';
    throw new RowError(`${quote(path)} is ${value}, ${cause}; keep it as text with --as-text ${quote(path)}`);
  }
}
