import { closeSync, openSync, readSync } from 'node:fs';
import { type ErrorCode, isMap, isNode, LineCounter, parseDocument } from 'yaml';
import { canonical } from './kinds';
import { keyOf, SETTING_NAMES, type SettingName } from './settings';
import { UsageError } from './usage-error';

const MAX_FILE_BYTES = 1024 * 1024;

const NEEDS_QUOTES = 'a value that starts with a sign such as *, ! or @ needs quotes';
const BAD_NESTING = 'check the indentation, and quote a value that holds a colon';
const PROBLEMS: Partial<Record<ErrorCode, string>> = {
  MULTIPLE_DOCS: 'expected one document',
  BAD_SCALAR_START: NEEDS_QUOTES,
  TAG_RESOLVE_FAILED: NEEDS_QUOTES,
  BLOCK_AS_IMPLICIT_KEY: BAD_NESTING,
  MULTILINE_IMPLICIT_KEY: BAD_NESTING,
  MISSING_CHAR: 'a colon, a space, a quote or a bracket is missing',
};

/** A value as it was written, and where, in the words of an error message. */
export interface Given {
  value: unknown;
  source: string;
}

const NAMES = new Map(SETTING_NAMES.map((name) => [canonical(name), name]));

/** Reads to the end instead of asking for the size, because the file may be a pipe. */
function readBytes(file: string): Buffer {
  const bytes = Buffer.allocUnsafe(MAX_FILE_BYTES + 1);
  let length = 0;
  let descriptor: number | undefined;
  try {
    descriptor = openSync(file, 'r');
    for (let count = -1; count !== 0 && length < bytes.length; length += count) {
      count = readSync(descriptor, bytes, length, bytes.length - length, null);
    }
  } catch (error) {
    throw new UsageError(`cannot read the configuration file ${file}: ${(error as Error).message}`);
  } finally {
    if (descriptor !== undefined) closeSync(descriptor);
  }
  if (length > MAX_FILE_BYTES) throw new UsageError(`the configuration file ${file} is larger than 1 MiB`);
  return bytes.subarray(0, length);
}

/** As YAML prescribes: by the byte-order mark, or by the zero half of a first character that is ASCII. */
function encodingOf([first, second]: Buffer): string {
  if ((first === 0xff && second === 0xfe) || second === 0) return 'utf-16le';
  return (first === 0xfe && second === 0xff) || first === 0 ? 'utf-16be' : 'utf-8';
}

function readText(file: string): string {
  const bytes = readBytes(file);
  const notText = new UsageError(
    `the configuration file ${file} is not UTF-8 or UTF-16 text; save it as UTF-8`,
  );
  let text: string;
  try {
    text = new TextDecoder(encodingOf(bytes), { fatal: true }).decode(bytes);
  } catch {
    throw notText;
  }
  if (text.includes('\0')) throw notText;
  return text.replace(/\r\n?/g, '\n');
}

/** Every scalar stays text, so `007` is a name as written and no port is read as octal. Null means unset. */
export function readConfigFile(file: string): Map<SettingName, Given> {
  const lineCounter = new LineCounter();
  const text = readText(file);
  const document = parseDocument(text, {
    schema: 'failsafe',
    customTags: ['null'],
    lineCounter,
    prettyErrors: false,
  });
  const place = (offset = 0): string => `${file}:${lineCounter.linePos(offset).line}`;
  const [problem] = [...document.errors, ...document.warnings];
  if (problem) {
    // The parser's own message may quote the file, and a mistyped line may hold a secret anywhere.
    const kind = PROBLEMS[problem.code] ?? problem.code.toLowerCase().replaceAll('_', ' ');
    const { col } = lineCounter.linePos(problem.pos[0]);
    throw new UsageError(`${place(problem.pos[0])} is not valid YAML at column ${col}: ${kind}`);
  }

  const given = new Map<SettingName, Given>();
  const toValue = (node: unknown): unknown => {
    try {
      return isNode(node) ? node.toJS(document) : null;
    } catch {
      const where = place(isNode(node) ? node.range?.[0] : 0);
      throw new UsageError(`${where} is not valid YAML: ${NEEDS_QUOTES}`);
    }
  };
  if (!isMap(document.contents)) {
    if (toValue(document.contents) === null) return given;
    throw new UsageError(`${file} must hold lines of the form "key: value", such as "grpc-port: 7420"`);
  }
  for (const pair of document.contents.items) {
    const key = String(pair.key);
    const where = place(pair.key.range[0]);
    const name = NAMES.get(canonical(key));
    if (name === undefined) {
      const known = SETTING_NAMES.map(keyOf).join(', ');
      // What has no value, or does not look like a key, may be a value that has lost its key.
      const quoted =
        /^[a-z][\w-]{0,23}$/i.test(key) && toValue(pair.value) !== null ? ` ${JSON.stringify(key)}` : '';
      throw new UsageError(`${where}: unknown setting${quoted}; expected one of ${known}`);
    }
    if (given.has(name)) throw new UsageError(`${where}: ${keyOf(name)} is set twice`);
    const value = toValue(pair.value);
    if (value !== null) given.set(name, { value, source: `${key} in ${where}` });
  }
  return given;
}
