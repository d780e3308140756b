/** What a terminal would act on instead of showing: control characters, line breaks, and marks that reorder text. */
const UNPRINTABLE = /[\p{Cc}\p{Zl}\p{Zp}\p{Bidi_Control}]/gu;

/** One line that shows the text and does nothing else. JSON text keeps its meaning, since the escapes are JSON's. */
export function printable(text: string): string {
  return text.replace(
    UNPRINTABLE,
    (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`,
  );
}

/** The only way that clients write. Resolves with false if the reader has gone. */
export function print(
  lines: readonly string[],
  stream: NodeJS.WritableStream = process.stdout,
): Promise<boolean> {
  const text = lines.map((line) => `${printable(line)}\n`).join('');
  return new Promise((resolve) => stream.write(text, (error) => resolve(!error)));
}

export function isTerminal(stream: NodeJS.WriteStream): boolean {
  return stream.isTTY && process.env.TERM !== 'dumb';
}
