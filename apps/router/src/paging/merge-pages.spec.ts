import fc from 'fast-check';
import { Cursors } from './cursor';
import { mergePages, type Position } from './merge-pages';

const inOrder = (a: Position, b: Position) =>
  Buffer.compare(a.key, b.key) || Buffer.compare(Buffer.from(a.name), Buffer.from(b.name));
const row = fc.record({
  key: fc.uint8Array({ max: 1, maxLength: 2 }),
  name: fc.string({ unit: 'binary', minLength: 1, maxLength: 3 }),
  value: fc.nat(3),
  bytes: fc.nat(100),
});
const cursors = new Cursors('collection "docs"', ['docs']);

describe('paging', () => {
  it('returns every item once and in order, however short each shard cuts its pages', () => {
    const rows = fc.uniqueArray(row, { selector: ({ name }) => name, size: 'medium' });
    const cuts = fc.array(fc.integer({ min: 1, max: 9 }), { minLength: 4, maxLength: 4 });
    fc.assert(
      fc.property(rows, cuts, fc.integer({ min: 1, max: 20 }), fc.nat(900), (all, cutAt, limit, maxBytes) => {
        all.sort(inOrder);
        const seen: Position[] = [];
        let cursor = '';
        do {
          const after = cursors.decode(cursor);
          const pages = cutAt.map((cut, shard) => {
            const rest = all.filter((item) => item.value === shard && inOrder(item, after) > 0);
            return { items: rest.slice(0, cut), more: rest.length > cut };
          });
          const page = mergePages(pages, limit, maxBytes);
          expect(page.items.length).toBeLessThanOrEqual(limit);
          seen.push(...page.items);
          cursor = cursors.next(page);
        } while (cursor !== '');
        expect(seen).toEqual(all);
      }),
      { seed: 1 },
    );
  });

  it('refuses a cursor that is altered, cut short, or of another listing', () => {
    const page = { items: [{ key: Uint8Array.of(7), name: 'some-id' }], more: true };
    const cursor = cursors.next(page);
    const foreign = new Cursors('collection "docs"', ['docs', 'alice']).next(page);
    for (const bad of [
      `B${cursor.slice(1)}`,
      cursor.slice(0, -2),
      `${cursor}=`,
      '!',
      '_'.repeat(40),
      foreign,
    ]) {
      expect(() => cursors.decode(bad)).toThrow('is not a next_cursor of collection "docs"');
    }
  });
});
