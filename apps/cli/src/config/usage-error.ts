/** The command line, a variable or the configuration file is wrong. Nothing has been started. */
export class UsageError extends Error {
  override readonly name = 'UsageError';
}
