/**
 * A value kept on another's short-lived object. A WeakMap would do, but V8's young collections take its values for
 * live, so all that a call refers to, its request included, would stay until a full collection.
 */
export class Attachment<Holder extends object, Value> {
  private readonly key = Symbol();

  get(holder: Holder): Value | undefined {
    return (holder as Record<symbol, Value | undefined>)[this.key];
  }

  set(holder: Holder, value: Value): void {
    (holder as Record<symbol, Value>)[this.key] = value;
  }
}
