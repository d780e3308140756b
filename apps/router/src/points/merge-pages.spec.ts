import { NO_FLOATS } from '@nearcast/proto';
import fc from 'fast-check';
import { decodeCursor, encodeCursor } from './cursor';
import { mergePages } from './merge-pages';

const byBytes = (a: string, b: string) => Buffer.compare(Buffer.from(a), Buffer.from(b));
const id = fc.string({ unit: 'binary', minLength: 1, maxLength: 3 });

describe('scrolling', () => {
  it('returns every id once and in order, however short each shard cuts its pages', () => {
    const rows = fc.uniqueArray(fc.tuple(id, fc.nat(3)), { selector: ([name]) => name, size: 'medium' });
    const cuts = fc.array(fc.integer({ min: 1, max: 9 }), { minLength: 4, maxLength: 4 });
    fc.assert(
      fc.property(
        rows,
        cuts,
        fc.integer({ min: 1, max: 20 }),
        fc.nat(900),
        (points, cutAt, limit, maxBytes) => {
          points.sort(([a], [b]) => byBytes(a, b));
          const seen: string[] = [];
          for (let cursor = '', more = true; more;) {
            const after = decodeCursor('docs', cursor);
            const pages = cutAt.map((cut, shard) => {
              const rest = points.filter(([name, home]) => home === shard && byBytes(name, after) > 0);
              const page = rest.slice(0, cut).map(([name]) => ({ id: name, version: 1, vector: NO_FLOATS }));
              return { points: page, more: rest.length > cut };
            });
            const page = mergePages(pages, limit, maxBytes);
            expect(page.points.length).toBeLessThanOrEqual(limit);
            seen.push(...page.points.map((point) => point.id));
            more = page.more;
            if (more) cursor = encodeCursor('docs', page.points.at(-1)!.id);
          }
          expect(seen).toEqual(points.map(([name]) => name));
        },
      ),
      { seed: 1 },
    );
  });

  it('refuses a cursor that is altered, cut short, or of another collection', () => {
    const cursor = encodeCursor('docs', 'some-id');
    for (const bad of [
      `B${cursor.slice(1)}`,
      cursor.slice(0, -2),
      `${cursor}=`,
      '!',
      encodeCursor('other', 'a'),
    ]) {
      expect(() => decodeCursor('docs', bad)).toThrow('is not a next_cursor of collection "docs"');
    }
  });
});
