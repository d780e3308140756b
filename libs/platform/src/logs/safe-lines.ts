/** Clients' text reaches logs, and logs reach terminals, also as JSON. It must not start a line or steer the screen. */
import pretty from 'pino-pretty';

const ACTIVE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;
/** No record starts so. */
const STACK_MARGIN = '    | ';

function inert(text: string): string {
  return text.replace(ACTIVE, (found) => `\\u${found.charCodeAt(0).toString(16).padStart(4, '0')}`);
}

/** Takes a line of pino's. JSON leaves the C1 controls and the marks that reorder text as they are, but need not. */
export function jsonLine(line: string): string {
  return `${inert(line.trimEnd())}\n`;
}

/** Makes what turns a line of pino's into one line for people, and an error's stack into indented ones below. */
export function readableLines(colorize: boolean): (line: string) => string {
  const format = pretty.prettyFactory({ colorize, ignore: 'pid', singleLine: true, errorLikeObjectKeys: [] });
  return (line) => {
    const record = JSON.parse(line) as { err?: { stack?: unknown } | null };
    const stack = record.err?.stack;
    const hasStack = typeof stack === 'string' && stack !== '';
    const below = hasStack ? stack.split('\n').map((part) => `${STACK_MARGIN}${inert(part)}\n`) : [];
    return format(allInert(hasStack ? { ...record, err: undefined } : record)) + below.join('');
  };
}

function allInert(value: unknown): unknown {
  if (typeof value === 'string') return inert(value);
  if (typeof value !== 'object' || value === null) return value;
  if (Array.isArray(value)) return value.map(allInert);
  const present = Object.entries(value).filter(([, inner]) => inner !== undefined);
  return Object.fromEntries(present.map(([key, inner]) => [inert(key), allInert(inner)]));
}
