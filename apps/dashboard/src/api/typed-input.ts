/** Reads what a user has typed. Each error names the field. */

export function parseObject(field: string, text: string): Record<string, unknown> {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch (cause) {
    throw new Error(`${field} is not valid JSON: ${(cause as Error).message}`, { cause });
  }
  if (typeof value !== 'object' || value === null || Array.isArray(value))
    throw new Error(`${field} must be a JSON object, such as {"year": 2024}`);
  return value as Record<string, unknown>;
}

export function parseFilter(text: string): Record<string, unknown> | undefined {
  return text.trim() === '' ? undefined : parseObject('The filter', text);
}

/** Takes numbers with commas or spaces between them, in brackets or not. */
export function parseVector(text: string): Float32Array {
  const inside = text.replace(/^\s*\[|\]\s*$/g, '').trim();
  return Float32Array.from(inside === '' ? [] : inside.split(/\s*,\s*|\s+/), (word, at) => {
    if (word === '' || !Number.isFinite(Number(word)))
      throw new Error(`Value ${at + 1} of the vector is not a number: "${word}"`);
    return Number(word);
  });
}

/** With as few digits as give the same vector back. */
export function vectorText(vector: Float32Array): string {
  const shortest = (value: number): string => {
    if (Object.is(value, -0)) return '-0';
    for (let digits = 6; ; digits++) {
      const rounded = Number(value.toPrecision(digits));
      if (Math.fround(rounded) === value) return String(rounded);
    }
  };
  return `[${Array.from(vector, shortest).join(', ')}]`;
}
