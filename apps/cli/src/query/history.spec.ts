import { mkdtempSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { History } from './history';

const folder = mkdtempSync(join(tmpdir(), 'nearcast-history-'));
afterAll(() => rmSync(folder, { recursive: true }));

it('keeps the newest entries of all prompts, within its bounds and without control characters', () => {
  const path = join(folder, 'history');
  writeFileSync(path, `${Array.from({ length: 1200 }, (_, n) => `${n};\n`).join('')}\x1b[2J\n`);
  const [one, other] = [new History(path), new History(path)];
  one.add('a;');
  other.add('b;');
  const { entries } = new History(path);
  expect([entries.length, ...entries.slice(0, 3)]).toEqual([1000, 'b;', 'a;', '1199;']);

  for (let n = 0; n < 20; n++) one.add(String(n).padEnd(60_000, 'x'));
  expect(new History(path).entries).toHaveLength(17);
  expect(statSync(path).mode & 0o777).toBe(0o600);
});
