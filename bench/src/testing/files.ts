import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';

/** Returns a function that makes a folder with the given files. All are removed after the test file. */
export function scratchFolders() {
  const root = mkdtempSync(join(tmpdir(), 'nearcast-bench-'));
  afterAll(() => rmSync(root, { recursive: true }));
  return (files: Record<string, Uint8Array | string> = {}) => {
    const folder = mkdtempSync(join(root, 'data-'));
    for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
    return folder;
  };
}

export function fvecs(rows: number[][]) {
  return Buffer.concat(
    rows.flatMap((row) => [
      new Uint8Array(Int32Array.of(row.length).buffer),
      new Uint8Array(Float32Array.from(row).buffer),
    ]),
  );
}
