/** Reads what an endpoint sends, and trusts none of it. */

const COMPLAINT_CHARACTERS = 300;
/** A piece of a secret that is this long gives it away. Endpoints quote keys with the middle left out. */
const TELLING_CHARACTERS = 6;

/** Undefined, and the rest left unread, once it passes the limit. */
export async function readBody({ body }: Response, limitBytes: number): Promise<string | undefined> {
  const chunks: Uint8Array[] = [];
  let bytes = 0;
  for await (const chunk of (body ?? []) as AsyncIterable<Uint8Array>) {
    if ((bytes += chunk.length) > limitBytes) return undefined;
    chunks.push(chunk);
  }
  return new TextDecoder().decode(Buffer.concat(chunks));
}

/** The vectors in the order of the inputs, or else what completes "an answer that ...". */
export function rowsOf(body: string, count: number): Float32Array[] | string {
  const data = fieldOf(parse(body), 'data');
  if (!Array.isArray(data)) return 'is not JSON with a list in "data"';
  if (data.length !== count) return `has ${data.length} rows for ${count} texts`;
  const rows = new Array<Float32Array | undefined>(count).fill(undefined);
  for (const [position, row] of data.entries()) {
    const index = fieldOf(row, 'index') ?? position;
    const values = fieldOf(row, 'embedding');
    if (typeof index !== 'number' || !(index in rows) || rows[index] !== undefined)
      return `does not have each "index" from 0 to ${count - 1} once`;
    if (!Array.isArray(values) || !values.every((value) => typeof value === 'number'))
      return 'has an "embedding" that is not a list of numbers';
    rows[index] = new Float32Array(values);
  }
  return rows as Float32Array[];
}

/** Ends a message with the endpoint's own words, unless they hold any piece of a secret. */
export function complaintOf(body: string, secrets: readonly string[]): string {
  const reply = parse(body);
  const error = fieldOf(reply, 'error');
  const words = [fieldOf(error, 'message'), error, fieldOf(reply, 'message'), fieldOf(reply, 'detail')].find(
    (value) => typeof value === 'string',
  );
  if (words === undefined || secrets.some((secret) => holdsPiece(words, secret))) return '';
  return `: ${JSON.stringify(words.slice(0, COMPLAINT_CHARACTERS))}`;
}

/** The header has seconds or a date. 0 if it is absent, past or unreadable. */
export function retryAfterMs(header: string | null): number {
  if (header === null) return 0;
  const waitMs = /^\d+(\.\d+)?$/.test(header) ? Number(header) * 1000 : Date.parse(header) - Date.now();
  return waitMs > 0 ? waitMs : 0;
}

function holdsPiece(text: string, secret: string): boolean {
  const length = Math.min(TELLING_CHARACTERS, secret.length);
  for (let at = 0; length > 0 && at + length <= secret.length; at++) {
    if (text.includes(secret.slice(at, at + length))) return true;
  }
  return false;
}

function parse(body: string): unknown {
  try {
    return JSON.parse(body);
  } catch {
    return undefined;
  }
}

function fieldOf(value: unknown, key: string): unknown {
  return (value as Record<string, unknown> | null | undefined)?.[key];
}
