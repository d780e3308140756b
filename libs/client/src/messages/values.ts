export type JsonValue = null | boolean | number | string | JsonValue[] | { [key: string]: JsonValue };

/** A JSON object. A `Date` is stored as its ISO text, and a property that is `undefined` is left out. */
export type Payload = Record<string, unknown>;

/** Conditions on payloads in MongoDB's syntax, such as `{ year: { $gte: 2020 }, title: { $like: 'raft%' } }`. */
export type Filter = Record<string, unknown>;

/** An array or a typed array. Its values are stored as float32. */
export type Vector = ArrayLike<number>;

/** A JSON merge patch: objects are merged, and `null` removes a key. */
export type Patch<P> = {
  [Key in keyof P]?: (P[Key] extends readonly unknown[] | Date ? P[Key] : Patch<P[Key]> | P[Key]) | null;
};
