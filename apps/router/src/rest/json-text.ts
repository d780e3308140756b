/** JSON.parse, except that an integer which a double may not hold exactly keeps its digits. */
import { isUtf8 } from 'node:buffer';
import { randomUUID } from 'node:crypto';
import { messageOf } from '@nearcast/platform';
import { isObject, type JsonObject, type JsonValue } from '@nearcast/proto';
import { Refusal } from '../validation/refusal';

/** Starts the string that stands for a long integer. No client can know it, and none may send a lone surrogate. */
const MARK = `\udc00${randomUUID()}`;
const MARK_AS_JSON = JSON.stringify(MARK).slice(0, -1);
const BYTE_ORDER_MARK = '\ufeff';
const MAYBE_LONG_INTEGER = /(?<![\d.])\d{16}/;

export function parseJsonObject(body: Buffer): JsonObject {
  if (!isUtf8(body)) throw new Refusal('the body is not valid UTF-8');
  const whole = body.toString();
  const text = whole.startsWith(BYTE_ORDER_MARK) ? whole.slice(1) : whole;
  let value: JsonValue;
  try {
    value = JSON.parse(text) as JsonValue;
  } catch (error) {
    throw new Refusal(`the body is not valid JSON: ${messageOf(error)}`);
  }
  if (!isObject(value)) throw new Refusal('the body must be a JSON object');
  const marked = MAYBE_LONG_INTEGER.test(text) ? markLongIntegers(text) : text;
  return marked === text ? value : (JSON.parse(marked) as JsonObject);
}

/** The digits of an integer from 2^53 up, or from -2^53 down, as parseJsonObject returns it. */
export function longInteger(value: JsonValue): string | undefined {
  return typeof value === 'string' && value.startsWith(MARK) ? value.slice(MARK.length) : undefined;
}

/** @param text Valid JSON. */
function markLongIntegers(text: string): string {
  const token = /"|(?<![\d.eE+-])-?\d{16,}(?![\d.eE])/g;
  let marked = '';
  let copied = 0;
  for (let match = token.exec(text); match !== null; match = token.exec(text)) {
    const [found] = match;
    if (found === '"') token.lastIndex = stringEnd(text, token.lastIndex);
    else if (!Number.isSafeInteger(Number(found))) {
      marked += `${text.slice(copied, match.index)}${MARK_AS_JSON}${found}"`;
      copied = token.lastIndex;
    }
  }
  return copied === 0 ? text : marked + text.slice(copied);
}

function stringEnd(text: string, from: number): number {
  let at = from;
  while (text[at] !== '"') at += text[at] === '\\' ? 2 : 1;
  return at + 1;
}
