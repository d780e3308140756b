/** Statements and commands from a pipe or a file. Each runs as soon as it has come, and the first error ends them. */
import { inMiB } from '@nearcast/platform';
import { ExcerptError, linesOf } from '../terminal/error-lines';
import { print } from '../terminal/printable';
import { isCommand, obey } from './commands';
import { MOST_PARAMS_BYTES } from './params';
import type { Querier } from './querier';
import { type Statement, StatementSplitter } from './statements';

export async function runScript(input: AsyncIterable<Uint8Array>, querier: Querier): Promise<void> {
  const splitter = new StatementSplitter();
  /** The line on which what is being run starts. */
  let at: number | undefined;
  const run = async ({ text, line }: Statement): Promise<void> => {
    at = line;
    await querier.run(text);
  };
  try {
    for await (const line of linesIn(input)) {
      at = splitter.firstLine ?? splitter.lines + 1;
      if (splitter.isWithinStatement || !isCommand(line)) {
        for (const statement of splitter.add(line)) await run(statement);
      } else {
        splitter.lines++;
        const shown = obey(line, querier);
        if (shown === 'quit') return;
        await print(shown, process.stderr);
      }
      at = undefined;
      // Whoever read the results has left.
      if (process.stdout.errored) return;
    }
    const last = splitter.takeRest();
    if (last) await run(last);
  } catch (error) {
    const [first, ...rest] = linesOf(error);
    throw new ExcerptError(`standard input${at === undefined ? '' : `, from line ${at}`}: ${first!}`, rest);
  }
}

async function* linesIn(input: AsyncIterable<Uint8Array>): AsyncIterable<string> {
  const decoder = new TextDecoder('utf-8', { fatal: true });
  const decode = (bytes?: Uint8Array): string => {
    try {
      return decoder.decode(bytes, { stream: bytes !== undefined });
    } catch {
      throw new Error('it is not UTF-8; save it as that');
    }
  };
  let begun = '';
  for await (const bytes of input) {
    const lines = decode(bytes).split('\n');
    lines[0] = begun + lines[0]!;
    begun = lines.pop()!;
    yield* lines;
    if (begun.length > MOST_PARAMS_BYTES)
      throw new Error(`a line is longer than the limit of ${inMiB(MOST_PARAMS_BYTES)}`);
  }
  yield begun + decode();
}
