const MAX_SHOWN_CHARACTERS = 60;

/** A filter or a path that has no meaning, or passes a limit. The message starts with the place. */
export class FilterError extends Error {
  override readonly name = 'FilterError';

  constructor(
    place: string,
    readonly problem: string,
  ) {
    super(`${place}: ${problem}`);
  }
}

/** Keeps a message short, whatever the caller sent. */
export function shortened(text: string): string {
  if (text.length <= MAX_SHOWN_CHARACTERS) return text;
  return `${text.slice(0, MAX_SHOWN_CHARACTERS).replace(/[\ud800-\udbff]$/, '')}...`;
}
