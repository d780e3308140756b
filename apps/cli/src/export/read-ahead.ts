/** Each page is asked for while the one before is written. */
export async function* readingAhead<One extends { next_cursor: string }>(
  first: One,
  read: (cursor: string) => Promise<One>,
): AsyncIterable<One> {
  for (let page: One | undefined = first; page !== undefined;) {
    const next: Promise<One> | undefined = page.next_cursor === '' ? undefined : read(page.next_cursor);
    // It is awaited in its turn, and may fail before that.
    next?.catch(() => undefined);
    yield page;
    page = await next;
  }
}
