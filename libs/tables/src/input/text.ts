/** Bytes to text, in which every line ends with LF. */
import { isAscii, isUtf8 } from 'node:buffer';
import { TextDecoder } from 'node:util';
import { analyse } from 'chardet';
import { FileError, type ReadOptions } from '../table';

const WESTERN = 'windows-1252';
/** Out of 100. With little text to go by, the detector's favourite is often ahead by chance. */
const CLEAR_LEAD = 15;
const LINE_END = /\r\n?/g;

export function isEncoding(label: string): boolean {
  try {
    return new TextDecoder(label).encoding !== '';
  } catch {
    return false;
  }
}

/** Undefined while the bytes are ASCII, which reads the same in all that could follow. */
function encodingOf(bytes: Buffer, isStart: boolean): string | undefined {
  if (isStart && bytes.length >= 2) {
    if (bytes.readUInt16BE() === 0xfffe || (bytes[0] !== 0 && bytes[1] === 0)) return 'utf-16le';
    if (bytes.readUInt16BE() === 0xfeff || (bytes[0] === 0 && bytes[1] !== 0)) return 'utf-16be';
  }
  if (isAscii(bytes)) return undefined;
  // A chunk may end inside a character.
  if (isUtf8(bytes.subarray(0, bytes.findLastIndex((byte) => byte < 0x80) + 1))) return 'utf-8';
  // Lines of ASCII, and the numbers of vectors, would drown the evidence.
  const lines = bytes
    .toString('latin1')
    .split('\n')
    .filter((line) => /[\x80-\xff]/.test(line));
  const matches = analyse(Buffer.from(lines.join(' ').replace(/[-\d., ]{8,}/g, ' '), 'latin1')).filter(
    ({ name }) => isEncoding(name),
  );
  const western = matches.find(({ name }) => new TextDecoder(name).encoding === WESTERN)?.confidence ?? 0;
  const best = matches[0];
  return best && best.confidence >= western + CLEAR_LEAD ? new TextDecoder(best.name).encoding : WESTERN;
}

/** For a look at the start of a file, which may end anywhere. */
export function previewText(head: Buffer, encoding: string | undefined): string {
  const decoder = new TextDecoder(encoding ?? encodingOf(head, true));
  return decoder.decode(head, { stream: true }).replace(LINE_END, '\n');
}

export function countLines(text: string): number {
  let count = 0;
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) count++;
  return count;
}

/** Bytes that are not of the encoding are an error, never a replacement character. */
export async function* readText(
  chunks: AsyncIterable<Buffer>,
  { encoding, note }: Pick<ReadOptions, 'encoding' | 'note'>,
): AsyncIterable<string> {
  let decoder: TextDecoder | undefined;
  let [line, isStart, held] = [1, true, ''];
  const decode = (chunk?: Buffer): string => {
    try {
      return decoder?.decode(chunk, { stream: chunk !== undefined }) ?? chunk?.toString('latin1') ?? '';
    } catch {
      const name = decoder!.encoding;
      if (chunk === undefined) throw new FileError(`line ${line}: the file is cut short inside a character`);
      const sound = new TextDecoder(name).decode(chunk).split(/(?<=[^\ufffd])\ufffd/, 1)[0]!;
      throw new FileError(
        `line ${line + countLines(sound)}: the bytes are not ${name}; name the file's encoding with --encoding`,
      );
    }
  };
  for await (const chunk of chunks) {
    const name = decoder ? undefined : (encoding ?? encodingOf(chunk, isStart));
    if (name !== undefined) {
      decoder = new TextDecoder(name, { fatal: true, ignoreBOM: !isStart });
      if (encoding === undefined && !name.startsWith('utf-'))
        note(`The text is not UTF-8, and is read as ${name}. If that is wrong, pass --encoding.`);
    }
    isStart = false;
    // The LF of a CR may be in the next chunk.
    const whole = held + decode(chunk);
    held = whole.endsWith('\r') ? '\r' : '';
    const text = whole.slice(0, whole.length - held.length).replace(LINE_END, '\n');
    line += countLines(text);
    yield text;
  }
  yield (held + decode()).replace(LINE_END, '\n');
}
