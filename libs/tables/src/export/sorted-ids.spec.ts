import fc from 'fast-check';
import { SortedIds } from './sorted-ids';

it.each([0, 30_000, Infinity])('finds what a set finds, when it may hold %d bytes', async (heldBytes) => {
  const id = fc.string({
    unit: fc.constantFrom('a', 'b', '"', '\n', '\uffff', '😀'),
    minLength: 1,
    maxLength: 7,
  });
  const all = [...new Set(fc.sample(id, { seed: 1, numRuns: 6000 }))];
  const added = all.filter((_, at) => at % 3 > 0).sort((a, b) => Buffer.from(a).compare(Buffer.from(b)));
  const ids = new SortedIds(heldBytes);
  for (let at = 0; at < added.length; at += 700) await ids.add(added.slice(at, at + 700));
  expect([...(await ids.among(all))].sort()).toEqual(added.sort());
  await ids.close();
});
