/** An error that is shown with the lines of the input that it is about. */
export class ExcerptError extends Error {
  constructor(
    message: string,
    readonly excerpt: string[],
  ) {
    super(message);
  }
}

/** Errors of the first two kinds are faults in the program. Any other says in its message what to do. */
export function linesOf(error: unknown): string[] {
  if (error instanceof TypeError || error instanceof ReferenceError)
    return (error.stack ?? error.message).split('\n');
  if (error instanceof ExcerptError) return [error.message, ...error.excerpt];
  return [error instanceof Error ? error.message : String(error)];
}
