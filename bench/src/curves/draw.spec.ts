import { execFile } from 'node:child_process';
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { promisify } from 'node:util';
import { scratchFolders } from '../testing/files';
import { drawCurves } from './draw';

const folderOf = scratchFolders();

describe('curves', () => {
  it('are drawn from a JSON file for the sides that ran, with names as text', async () => {
    const curve = [0.9, 0.99].map((recall) => ({ recall, queriesPerSecond: 1e4 * (1 - recall) }));
    const peers = [
      { name: 'faiss', curve },
      { name: 'glass', failure: 'no wheel' },
    ];
    const figures = {
      formatVersion: 1,
      dataSet: { name: '../<b>' },
      settings: { k: 10, recall: 0.95 },
      'peer-engines': { nearcast: { name: 'nearcast', curve }, peers },
    };
    const [file, folder] = [join(folderOf({ json: JSON.stringify(figures) }), 'json'), folderOf()];
    await promisify(execFile)(process.execPath, [
      '--import',
      'tsx',
      join(__dirname, 'main.ts'),
      file,
      folder,
    ]);

    expect(readdirSync(folder)).toEqual(['____b_-engines.svg']);
    const svg = readFileSync(join(folder, '____b_-engines.svg'), 'utf8');
    expect(svg).toMatch(/^<svg[^]*>nearcast<[^]*>faiss</);
    expect(svg).toContain('&lt;b&gt;');
    expect(svg).not.toContain('glass');
  });

  it('are refused for figures of another format', async () => {
    await expect(drawCurves({ formatVersion: 2 }, folderOf())).rejects.toThrow('formatVersion');
  });
});
