const QUOTED_CHARACTERS = 80;

/** What is wrong with a value. Its path is gathered on the way out, so a sound request pays for none. */
export class Flaw extends Error {
  private path = '';

  /** Says that the flaw lies inside this property or element, and passes on any other error. */
  static within(error: unknown, key: string | number): unknown {
    if (!(error instanceof Flaw)) return error;
    const isName = typeof key === 'string' && /^[a-z_$][\w$]{0,79}$/i.test(key);
    error.path = (isName ? `.${key}` : `[${shown(key)}]`) + error.path;
    return error;
  }

  static mismatch(expected: string, found: unknown): Flaw {
    return new Flaw(`must be ${expected}, but is ${shown(found)}`);
  }

  describe(): string {
    return `${this.path.replace(/^\./, '') || 'the request'} ${this.message}`;
  }
}

/** `Object`, `Array`, `Date`, `Map` and so on. Unlike `instanceof`, it knows the objects of other realms. */
export function tagOf(value: unknown): string {
  return Object.prototype.toString.call(value).slice(8, -1);
}

export function isTypedArray(value: unknown): boolean {
  return ArrayBuffer.isView(value) && 'length' in value;
}

export function shown(value: unknown): string {
  if (typeof value === 'string')
    return JSON.stringify(
      value.length > QUOTED_CHARACTERS ? `${value.slice(0, QUOTED_CHARACTERS)}...` : value,
    );
  if (typeof value === 'number' || typeof value === 'boolean' || value === undefined || value === null)
    return String(value);
  const tag = tagOf(value);
  return `${/^[AEIO]/.test(tag) ? 'an' : 'a'} ${tag}`;
}

export function checkText(text: string): string {
  if (/\p{Surrogate}/u.test(text)) throw new Flaw('has a lone surrogate, so it is not valid Unicode');
  return text;
}
