import { readdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { scratchFolders } from '../testing/files';
import { indexDigest, IndexFolder } from './index-folder';

const folderOf = scratchFolders();

describe('a kept index', () => {
  it('is used only if its build ended', () => {
    const path = folderOf({ half: '' });
    const folder = new IndexFolder(path);
    expect([folder.isBuilt, readdirSync(path)]).toEqual([false, []]);
    writeFileSync(join(path, 'whole'), '');
    folder.markBuilt();
    expect(new IndexFolder(path).isBuilt).toBe(true);
    expect(readdirSync(path)).toContain('whole');
    folder.markInUse();
    expect(new IndexFolder(path).isBuilt).toBe(false);
  });

  it('has another name for other points, another metric or other settings', () => {
    const digest = (last: number, metric: 'dot' | 'cosine', m: number) => {
      const base = { dimension: 2, count: 1, values: Float32Array.of(1, last) };
      return indexDigest({ name: '', metric, base, queries: base }, { m });
    };
    const names = [
      digest(2, 'dot', 8),
      digest(2, 'dot', 8),
      digest(3, 'dot', 8),
      digest(2, 'cosine', 8),
      digest(2, 'dot', 9),
    ];
    expect(names.map((name) => names.indexOf(name))).toEqual([0, 0, 2, 3, 4]);
  });
});
