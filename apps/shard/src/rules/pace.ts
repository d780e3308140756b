import { setImmediate } from 'node:timers/promises';

const ITEMS_A_TURN = 512;

/** Visits the items in order, and lets heartbeats and searches run in between when there are many. */
export async function forEachPaced<T>(
  items: Iterable<T>,
  visit: (item: T, index: number) => void,
): Promise<void> {
  let index = 0;
  for (const item of items) {
    visit(item, index++);
    if (index % ITEMS_A_TURN === 0) await setImmediate();
  }
}
