import { Status, StatusError } from '@nearcast/platform';

/** A fault of a statement, at an offset into its text. */
export class Mistake extends Error {
  constructor(
    readonly at: number,
    problem: string,
  ) {
    super(problem);
  }
}

/** Runs `work`, and turns a Mistake into the error that the client gets. Columns count code points. */
export function placingMistakes<T>(text: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof Mistake)) throw error;
    const lines = text.slice(0, error.at).split(/\r\n|\r|\n/);
    const place = `line ${lines.length}, column ${Array.from(lines.at(-1)!).length + 1}`;
    throw new StatusError(Status.INVALID_ARGUMENT, `query, ${place}: ${error.message}`, { cause: error });
  }
}

const QUOTED_CHARACTERS = 60;

export function quoted(text: string): string {
  return JSON.stringify(text.length > QUOTED_CHARACTERS ? `${text.slice(0, QUOTED_CHARACTERS)}...` : text);
}

/** "a, b or c" */
export function oneOf(choices: readonly string[]): string {
  return choices.length < 2 ? choices.join('') : `${choices.slice(0, -1).join(', ')} or ${choices.at(-1)!}`;
}
